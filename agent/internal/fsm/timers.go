package fsm

import (
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// slowTx is the least Desired Min TX outside Up (RFC 5880 §6.8.3).
const slowTx = time.Second

// intervals is a Desired Min TX and a Required Min RX.
type intervals struct{ tx, rx time.Duration }

// timers carries out changes of interval with Poll Sequences (RFC 5880 §6.8.3).
type timers struct {
	// offered is what our packets say. inUse lags behind it where acting
	// before the peer knows would cause a timeout.
	offered, inUse intervals
	detectMult     uint8

	polling bool
	// settling is set from a Final until a packet without one arrives. A new
	// Poll waits for that, or a late Final could be taken as its answer.
	settling bool
}

func (t *timers) hear(final bool) {
	if final && t.polling {
		t.inUse, t.polling, t.settling = t.offered, false, true
	}
	t.settling = t.settling && final
}

// abandonPoll lets a session that comes Up offer its fast rate at once. Nothing
// waits for the Final of a Poll that began outside Up.
func (t *timers) abandonPoll() { t.polling, t.settling = false, false }

// retime brings the timers in line with the config, the state and the peer.
func (s *Session) retime() {
	t := &s.timers
	wanted := intervals{s.config.DesiredMinTx, s.config.RequiredMinRx}
	switch {
	case s.head != nil:
		s.retimeHead()
	case s.tail != nil:
		// It has no say in the head's rate (RFC 8562 §5.11).
		t.offered, t.inUse = intervals{slowTx, slowTx}, intervals{tx: slowTx}
		s.interval = slowTx
		return
	case s.role == Echo:
		s.retimeEcho()
	case s.role == Initiator:
		s.retimeInitiator()
	case s.state != bfd.Up:
		wanted.tx = max(wanted.tx, slowTx)
		t.polling = t.polling || wanted != t.offered
		t.offered, t.inUse = wanted, wanted
	case wanted != t.offered && !t.polling && !t.settling:
		t.offered, t.polling = wanted, true
		t.inUse = intervals{min(t.inUse.tx, wanted.tx), max(t.inUse.rx, wanted.rx)}
	}

	newMult := t.detectMult != s.config.DetectMult
	t.detectMult = s.config.DetectMult
	if newMult && s.peerDemands() {
		t.polling = true // No periodic packet would carry it (§6.6).
	}
	if interval := max(t.inUse.tx, s.peer.requiredMinRx); interval != s.interval || newMult {
		s.interval = interval
		s.nextTx = s.lastTx.Add(s.jittered())
	}
}

// rxInterval is how often the peer has agreed to send.
func (s *Session) rxInterval() time.Duration { return max(s.timers.inUse.rx, s.peer.desiredMinTx) }

// detectionTime is from RFC 5880 §6.8.4.
func (s *Session) detectionTime() time.Duration {
	return time.Duration(s.peer.detectMult) * s.rxInterval()
}

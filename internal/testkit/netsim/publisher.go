package netsim

import (
	"slices"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	heartbeatInterval = time.Second
	// Agents beat at one of beatPhases times in each second, which spares the controller ticks.
	beatPhases = 4
	// firstRetransmission is TCP's, and doubles with each loss.
	firstRetransmission = 200 * time.Millisecond
	// The NATS client gives a connection up after three pings, 2 s apart, have had no answer.
	leastPatience, mostPatience = 6 * time.Second, 8 * time.Second
	// It then dials for 2 s, with a second SYN after 1 s, and waits for 0.5 to 0.75 s.
	leastRedial, mostRedial = time.Second, 1750 * time.Millisecond
	// connectTime is what TCP, TLS and NATS take for their handshakes.
	connectTime = 30 * time.Millisecond
	// writeDelay is how long an event waits before it goes to disk.
	writeDelay = 300 * time.Millisecond
)

var features = []bus.Feature{bus.LinkSessions, bus.ReportedRoutes, bus.Padding}

// Features returns those that the agent announces.
func (a *Agent) Features() []bus.Feature {
	if a.Released {
		return nil
	}
	return features
}

// publisher is an agent's spool, and its connection to NATS.
type publisher struct {
	boots        int
	bootID       string
	booted       time.Duration
	seq          uint64
	measurements uint64
	// gap goes into the next event.
	gap         bus.Gap
	snapshotDue bool
	// spool has the events that are not stored yet, also those of earlier boots.
	spool []bus.Event

	isolated, connected bool
	// beats are the heartbeats that TCP has yet to deliver. They are lost with the connection.
	beats []bus.Event
	// backoff is zero unless TCP is retransmitting, which it does until giveUp.
	backoff, giveUp time.Duration
	beat, retry     timer
	// routed says whether the tables lead to the controller and back, as of routedAt changes.
	routed   bool
	routedAt uint64
}

// Isolate cuts the agent off from the controller, or ends that. Its sessions go on.
func (a *Agent) Isolate(isolated bool) { a.isolated = isolated }

func (a *Agent) reachable() bool {
	n := a.net
	if n.Home != nil && a.routedAt != n.changes {
		flow := uint32(a.router.index)
		a.routed, a.routedAt = n.routes(a.router, n.Home, flow) && n.routes(n.Home, a.router, flow), n.changes
	}
	return !a.isolated && (n.Home == nil || a.routed)
}

func (a *Agent) beginBoot() {
	n := a.net
	a.boots++
	a.bootID, a.booted, a.seq = strconv.Itoa(a.boots), n.elapsed, 0
	a.snapshotDue, a.connected, a.beats, a.backoff = true, false, nil, 0
	n.set(&a.retry, connectTime)
	phase := time.Duration(a.router.index%beatPhases) * heartbeatInterval / beatPhases
	n.set(&a.beat, heartbeatInterval-(n.elapsed+phase)%heartbeatInterval)
}

// loseUnwritten drops the events that a crash finds in memory alone.
func (a *Agent) loseUnwritten() {
	a.spool = slices.DeleteFunc(a.spool, func(e bus.Event) bool { return a.net.Now().Sub(e.Time) < writeDelay })
	a.gap = bus.Crashed
}

func (a *Agent) stamp(e *bus.Event) {
	e.Version, e.Node, e.BootID, e.Seq, e.Time = bus.Version, a.router.Name, a.bootID, a.seq, a.net.Now()
	if !a.Released {
		e.Uptime = max(1, (a.net.elapsed - a.booted).Milliseconds())
	}
}

func (a *Agent) emit(e bus.Event) {
	a.seq++
	a.stamp(&e)
	e.Gap, a.gap = a.gap, ""
	a.spool = append(a.spool, e)
	a.transmitSoon()
}

// transmitSoon leaves it to the timer that is running, if TCP or the client is waiting.
func (a *Agent) transmitSoon() {
	if a.retry.place == 0 {
		a.net.set(&a.retry, transit)
	}
}

func (a *Agent) keepBeating() {
	a.net.set(&a.beat, heartbeatInterval)
	a.sendHeartbeat()
	a.measure()
}

func (a *Agent) sendHeartbeat() {
	if !a.connected {
		return
	}
	e := bus.Event{Type: bus.Heartbeat, Carrier: a.carrier, Features: a.Features()}
	a.stamp(&e)
	a.beats = append(a.beats, e)
	a.transmitSoon()
}

// transmit delivers all that waits, if the controller can be reached.
func (a *Agent) transmit() {
	n := a.net
	if !a.reachable() {
		a.tryAgainLater()
		return
	}
	a.backoff = 0
	if !a.connected {
		n.logf("%s connects to NATS", a.router.Name)
		a.connected = true
		a.sendHeartbeat()
	}
	if a.snapshotDue {
		a.snapshotDue = false
		a.reportAll()
	}
	// Heartbeats do not wait for the stream, so they come first.
	for i := range a.beats {
		a.pass(&a.beats[i])
	}
	for i := range a.spool {
		e := &a.spool[i]
		if !a.Released {
			e.Age = (n.Now().Sub(e.Time) - transit).Milliseconds()
		}
		a.store(e)
	}
	a.beats, a.spool = a.beats[:0], a.spool[:0]
	if !a.synced {
		n.After(pushTime, a.push)
	}
}

func (a *Agent) tryAgainLater() {
	n := a.net
	if a.connected && a.backoff == 0 {
		a.giveUp = n.elapsed + n.between(leastPatience, mostPatience)
	}
	if a.connected && n.elapsed < a.giveUp {
		a.backoff = max(2*a.backoff, firstRetransmission)
		n.set(&a.retry, min(a.backoff, a.giveUp-n.elapsed))
		return
	}
	if a.connected {
		n.logf("%s loses its connection to NATS", a.router.Name)
	}
	a.connected, a.beats = false, nil
	n.set(&a.retry, n.between(leastRedial, mostRedial))
}

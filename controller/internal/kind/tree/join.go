package tree

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// witness says who reports that a tail is down.
type witness string

// The witnesses.
const (
	tailAndHead witness = "both"
	tailOnly    witness = "tail"
	headOnly    witness = "head"
)

// tailEnds is all that is known of one tail. Head and Tail are nil where the node
// is not managed.
type tailEnds struct {
	Head, Tail *bus.Session
	// Record is the head's record of the tail. It is nil unless the head's agent is heard, and has one.
	Record *bus.Session
	// Polled says that the head is to keep asking the tail, and Active that the tail is meant to notify the head.
	Polled, Active bool
	// Refusal is the error that the tail answers the head's echo requests with, if it does.
	Refusal bus.Verification
	// RefusalMayBeOld says that it is from the head's last verification, which stands until the next.
	RefusalMayBeOld bool
	// HeadHeard and TailHeard are when their agents were last known to be alive.
	HeadHeard, TailHeard time.Time
	// TailLiveSince is since when the tail's agent has been heard. TailSilent says that it is given up for lost.
	TailLiveSince time.Time
	TailSilent    bool
	// HeadStalls are those of the head's agent.
	HeadStalls correlate.Stalls
}

// aliveMargin allows for a heartbeat that was on its way when the agent died.
const aliveMargin = 100 * time.Millisecond

// reverifyTime is how long a head may take to verify again after a refusal.
const reverifyTime = 20 * time.Second

// follow brings the observation up to date. A tail needs no other end to know that
// it is up, so its own word comes first, and the head's fills in for it.
func (t *tailPath) follow(e *tailEnds, now time.Time) {
	was, head, tail := t.Status, e.Head, e.Tail
	headLive := head != nil && head.State != bus.Stale
	tailLive := tail != nil && tail.State != bus.Stale && tail.State != bus.AdminDown
	t.Refusal, t.FarEndUp, t.witness = correlate.Refusal{}, false, ""
	t.awaitsHead, t.awaitsTail = false, false
	t.noteRecord(e)
	t.noteAgent(e, now)

	switch {
	case head != nil && head.State == bus.AdminDown:
		t.Status, t.Failure = correlate.AdminDown, correlate.Failure{}
	case tailLive && tail.State == bus.Up:
		t.Status, t.Failure, t.FarEndUp = correlate.Up, correlate.Failure{}, head != nil && !headLive
	case e.notified() || tailLive && lostHead(tail):
		t.fail(e, tailLive, now)
	case tail != nil && (tail.State == bus.AdminDown || tail.Reason == bus.PeerAdminDown && !headLive):
		t.Status, t.Failure = correlate.AdminDown, correlate.Failure{}
	case !tailLive && e.Polled:
		t.byAnswers(e, now)
	case !tailLive:
		t.withoutTail(e, headLive)
	case tail.Reason == bus.Starting && tail.Timers.DetectionTime > 0:
		t.Status = correlate.Starting // It hears the head again, and any failure ends when that is up.
	case t.Failed():
		t.Status, t.witness = correlate.Down, tailOnly // Its agent has restarted since.
	case tail.Reason == bus.Starting || headLive && head.State != bus.Up:
		t.Status = correlate.Starting
	default:
		t.Status = correlate.BootstrapFailed
	}
	if was == correlate.Down {
		t.lastDown = now
	}
	if t.Status == correlate.Up && e.RefusalMayBeOld && now.Sub(t.lastDown) < reverifyTime {
		t.awaitsHead = true // It refused while its branch was broken, and has not been asked since.
	} else if e.Refusal.Result == bus.Mismatch && (t.Status == correlate.Up || t.Status == correlate.BootstrapFailed || t.Status == correlate.Unreported) {
		t.Status = correlate.Misforwarding
		t.Refusal = correlate.Refusal{Refused: true, By: e.Refusal.Responder}
	}
	t.FollowSendError(correlate.Ends{Ingress: head, Egress: tail}, headCannotSend(head), now)
	t.Detection = t.detection(tailLive)
	detection := t.Detection
	if tailLive {
		detection = correlate.Ends{Egress: tail}.Detection()
	}
	t.Settle(was, detection, now)
	t.followWayBack(e, tailLive, now)
	t.Detail = t.describe(e)
}

// headCannotSend allows for a head that stays up with a branch that it cannot send on.
// It has a detail only then.
func headCannotSend(head *bus.Session) bool {
	return correlate.CannotSend(head) || head != nil && head.State == bus.Up && head.Detail != ""
}

// lostHead allows for a tail whose reason is that it cannot send. It sends only to
// say that it has lost the head.
func lostHead(tail *bus.Session) bool {
	return tail.Reason == bus.Timeout || correlate.CannotSend(tail)
}

func (t *tailPath) fail(e *tailEnds, tailLive bool, now time.Time) {
	f := &t.Failure
	if !t.Failed() {
		*f = correlate.Failure{At: now, Turned: now, Direction: correlate.Forward, Fell: t.Status == correlate.Up || t.Status == correlate.Misforwarding || e.notified()}
	}
	// Every tail fails when the head's agent dies, so the tree is blamed only
	// once that is known not to be so.
	if f.Confirmed.IsZero() && (e.notified() || e.Head == nil || headCannotSend(e.Head) || e.HeadHeard.Sub(f.At) >= aliveMargin) {
		f.Confirmed = now
		if e.HeadStalls.Endanger(&t.Observation, f.At) { // A head has no fall of its own to mark.
			f.Stalled = now
		}
	}
	f.NoteStalls(correlate.Ends{Egress: e.Tail}, now)
	f.Witnessed = f.Witnessed || e.notified()
	f.Unanswered = false
	if tailLive {
		t.noteUntold(e)
	}
	t.Status = correlate.Down
	switch {
	case e.notified() && tailLive && lostHead(e.Tail):
		t.witness = tailAndHead
	case e.notified():
		t.witness = headOnly
	default:
		t.witness = tailOnly
	}
}

// withoutTail follows a tail of which neither it nor the head has word, and that the head does not ask.
func (t *tailPath) withoutTail(e *tailEnds, headLive bool) {
	if t.Failure.Witnessed && headLive && e.Head.State == bus.Up {
		t.Failure = correlate.Failure{} // The head has cleared its record.
	}
	t.Status = correlate.Stale
	if e.Tail == nil && (headLive || e.Head == nil) {
		t.Status = correlate.Unreported
	}
}

package tree

import (
	"cmp"
	"fmt"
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
	// Recorded says that the head holds a notification from the tail.
	Recorded bool
	// Active says that the tail is meant to send one.
	Active bool
	// Refuses says that the tail answers the head's verification with an error.
	Refuses bool
	// HeadHeard is when the head's agent was last known to be alive.
	HeadHeard time.Time
	// HeadStalls are those of the head's agent.
	HeadStalls correlate.Stalls
}

// aliveMargin allows for a heartbeat that was on its way when the agent died.
const aliveMargin = 100 * time.Millisecond

// follow brings the observation up to date. A tail needs no other end to know that
// it is up, so its own word comes first, and the head's fills in for it.
func (t *tailPath) follow(e tailEnds, now time.Time) {
	was, head, tail := t.Status, e.Head, e.Tail
	headLive := head != nil && head.State != bus.Stale
	tailLive := tail != nil && tail.State != bus.Stale && tail.State != bus.AdminDown
	t.Refusal, t.FarEndUp, t.witness = correlate.Refusal{}, false, ""

	switch {
	case head != nil && head.State == bus.AdminDown:
		t.Status, t.Failure = correlate.AdminDown, correlate.Failure{}
	case tailLive && tail.State == bus.Up:
		t.Status, t.Failure, t.FarEndUp = correlate.Up, correlate.Failure{}, head != nil && !headLive
	case e.Recorded || tailLive && lostHead(tail):
		t.fail(e, tailLive, now)
	case tail != nil && (tail.State == bus.AdminDown || tail.Reason == bus.PeerAdminDown && !headLive):
		t.Status, t.Failure = correlate.AdminDown, correlate.Failure{}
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
	if e.Refuses && (t.Status == correlate.Up || t.Status == correlate.BootstrapFailed || t.Status == correlate.Unreported) {
		t.Status = correlate.Misforwarding
		t.Refusal = correlate.Refusal{Refused: true, By: head.Verification.Responder}
	}
	t.FollowSendError(correlate.Ends{Ingress: head, Egress: tail}, headCannotSend(head), now)
	t.Settle(was, correlate.Ends{Egress: tail}.Detection(), now)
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

func (t *tailPath) fail(e tailEnds, tailLive bool, now time.Time) {
	f := &t.Failure
	if !t.Failed() {
		*f = correlate.Failure{At: now, Turned: now, Direction: correlate.Forward, Fell: t.Status == correlate.Up || t.Status == correlate.Misforwarding || e.Recorded}
	}
	// Every tail fails when the head's agent dies, so the tree is blamed only
	// once that is known not to be so.
	if f.Confirmed.IsZero() && (e.Recorded || e.Head == nil || headCannotSend(e.Head) || e.HeadHeard.Sub(f.At) >= aliveMargin) {
		f.Confirmed = now
		if e.HeadStalls.Endanger(&t.Observation, f.At) { // A head has no fall of its own to mark.
			f.Stalled = now
		}
	}
	f.NoteStalls(correlate.Ends{Egress: e.Tail}, now)
	f.Witnessed = f.Witnessed || e.Recorded
	t.Status = correlate.Down
	switch {
	case e.Recorded && tailLive && lostHead(e.Tail):
		t.witness = tailAndHead
	case e.Recorded:
		t.witness = headOnly
	default:
		t.witness = tailOnly
	}
}

// withoutTail follows a tail of which neither it nor the head has word.
func (t *tailPath) withoutTail(e tailEnds, headLive bool) {
	if t.Failure.Witnessed && headLive && e.Head.State == bus.Up {
		t.Failure = correlate.Failure{} // The head has cleared its record.
	}
	t.Status = correlate.Stale
	if e.Tail == nil && (headLive || e.Head == nil) {
		t.Status = correlate.Unreported
	}
}

func (t *tailPath) describe(e tailEnds) string {
	switch {
	case t.Status == correlate.Up && e.Head != nil && unanswered(e.Head):
		return "head " + t.Ingress + ": " + e.Head.Verification.Detail
	case t.Status == correlate.Up:
		return ""
	case t.Refusal.Refused:
		return e.Head.Verification.Detail
	case t.Status == correlate.Down:
		return t.witness.explain(e)
	case t.Status == correlate.Unreported && e.Active:
		return "it has no agent of ours, and has reported no failure to the head"
	case t.Status == correlate.Unreported:
		return "it has no agent of ours, and is silent"
	case t.Status == correlate.BootstrapFailed && e.Tail.Reason == bus.Absent:
		return "it has not learnt of the head"
	}
	return fmt.Sprintf("head %s: %s; tail: %s", t.Ingress, correlate.DescribeEnd(e.Head), correlate.DescribeEnd(e.Tail))
}

// unanswered reports whether no tail at all replied to a head's verification.
func unanswered(head *bus.Session) bool {
	return head.State == bus.Up && head.Verification.Result == bus.NoReply && head.Verification.ReturnCode == 0
}

func (w witness) explain(e tailEnds) string {
	const only = "only the tail reports it: "
	switch {
	case w == tailAndHead:
		return "the tail and the head both report it"
	case w == headOnly && e.Tail == nil:
		return "only the head reports it: the tail has no agent of ours"
	case w == headOnly:
		return "only the head reports it: at the tail, " + cmp.Or(e.Tail.Detail, string(e.Tail.State))
	case correlate.CannotSend(e.Tail):
		return only + "it cannot send its notifications: " + correlate.DescribeEnd(e.Tail)
	case !e.Active:
		return only + "it is a silent tail"
	case e.Head == nil:
		return only + "the head has no agent of ours"
	case e.Head.State == bus.Stale:
		return only + "the head's agent is not heard"
	case e.Head.Multipoint.LimitReached:
		return only + "the head has no room for more records"
	case e.Tail.Multipoint.Notification == bus.Sending:
		return only + "its notifications go unanswered, so the way back is broken too (" + correlate.DescribeEnd(e.Tail) + ")"
	}
	return only + "the head holds no record of it"
}

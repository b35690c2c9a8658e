package correlate

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// separator is in no name, since YANG's strings cannot hold it.
const separator = "\x1f"

// TailName returns the name of the path from a tree's head to one of its tails.
func TailName(tree, node string) string { return "tree" + separator + tree + separator + node }

// Impact is a list of paths, sorted by kind.
type Impact struct {
	LSPs, Pseudowires []string
	// Trees holds the nodes that are each tree's tails.
	Trees map[string][]string
}

// ImpactOf sorts the names of paths.
func ImpactOf(paths []string) Impact {
	var impact Impact
	for _, name := range paths {
		parts := strings.Split(name, separator)
		switch len(parts) {
		case 1:
			impact.LSPs = append(impact.LSPs, name)
			continue
		case 2:
			impact.Pseudowires = append(impact.Pseudowires, parts[1])
			continue
		}
		if impact.Trees == nil {
			impact.Trees = map[string][]string{}
		}
		impact.Trees[parts[1]] = append(impact.Trees[parts[1]], parts[2])
	}
	return impact
}

// Witness says who reports that a tail is down.
type Witness string

// The witnesses.
const (
	Both     Witness = "both"
	TailOnly Witness = "tail"
	HeadOnly Witness = "head"
)

// TailEnds is all that is known of one tail. Head and Tail are nil where the node
// is not managed.
type TailEnds struct {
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
	HeadStalls Stalls
}

// aliveMargin allows for a heartbeat that was on its way when the agent died.
const aliveMargin = 100 * time.Millisecond

// NextTail is Next for the path to a tail. A tail needs no other end to know that
// it is up, so its own word comes first, and the head's fills in for it.
func (o Observation) NextTail(e TailEnds, now time.Time) Observation {
	was, head, tail := o.Status, e.Head, e.Tail
	headLive := head != nil && head.State != bus.Stale
	tailLive := tail != nil && tail.State != bus.Stale && tail.State != bus.AdminDown
	o.Refuser, o.FarEndUp, o.Witness = "", false, ""

	switch {
	case head != nil && head.State == bus.AdminDown:
		o.Status, o.Failure = AdminDown, Failure{}
	case tailLive && tail.State == bus.Up:
		o.Status, o.Failure, o.FarEndUp = Up, Failure{}, head != nil && !headLive
	case e.Recorded || tailLive && lostHead(tail):
		o.failTail(e, tailLive, now)
	case tail != nil && (tail.State == bus.AdminDown || tail.Reason == bus.PeerAdminDown && !headLive):
		o.Status, o.Failure = AdminDown, Failure{}
	case !tailLive:
		o.withoutTail(e, headLive)
	case tail.Reason == bus.Starting && tail.Timers.DetectionTime > 0:
		o.Status = Starting // It hears the head again, and any failure ends when that is up.
	case o.Failed():
		o.Status, o.Witness = Down, TailOnly // Its agent has restarted since.
	case tail.Reason == bus.Starting || headLive && head.State != bus.Up:
		o.Status = Starting
	default:
		o.Status = BootstrapFailed
	}
	if e.Refuses && (o.Status == Up || o.Status == BootstrapFailed || o.Status == Unreported) {
		o.Status, o.Refuser = Misforwarding, head.Verification.Responder.String()
	}
	o.followSendError(Ends{Ingress: head, Egress: tail}, now)
	o.settle(was, Ends{Egress: tail}.detection(), now)
	o.Detail = o.describeTail(e)
	return o
}

// lostHead allows for a tail whose reason is that it cannot send. It sends only to
// say that it has lost the head.
func lostHead(tail *bus.Session) bool { return tail.Reason == bus.Timeout || cannotSend(tail) }

func (o *Observation) failTail(e TailEnds, tailLive bool, now time.Time) {
	f := &o.Failure
	if !o.Failed() {
		*f = Failure{At: now, Turned: now, Direction: Forward, Fell: o.Status == Up || o.Status == Misforwarding || e.Recorded}
	}
	// Every tail fails when the head's agent dies, so the tree is blamed only
	// once that is known not to be so.
	if f.Confirmed.IsZero() && (e.Recorded || e.Head == nil || headCannotSend(e.Head) || e.HeadHeard.Sub(f.At) >= aliveMargin) {
		f.Confirmed = now
		if e.HeadStalls.endanger(o, f.At) { // A head has no fall of its own to mark.
			f.Stalled = now
		}
	}
	f.noteMarks(Ends{Egress: e.Tail}, now)
	f.Witnessed = f.Witnessed || e.Recorded
	switch o.Status = Down; {
	case e.Recorded && tailLive && lostHead(e.Tail):
		o.Witness = Both
	case e.Recorded:
		o.Witness = HeadOnly
	default:
		o.Witness = TailOnly
	}
}

// withoutTail follows a tail of which neither it nor the head has word.
func (o *Observation) withoutTail(e TailEnds, headLive bool) {
	if o.Failure.Witnessed && headLive && e.Head.State == bus.Up {
		o.Failure = Failure{} // The head has cleared its record.
	}
	if o.Status = Stale; e.Tail == nil && (headLive || e.Head == nil) {
		o.Status = Unreported
	}
}

func (o *Observation) describeTail(e TailEnds) string {
	switch {
	case o.Status == Up && e.Head != nil && unanswered(e.Head):
		return "head " + o.Ingress + ": " + e.Head.Verification.Detail
	case o.Status == Up:
		return ""
	case o.Refuser != "":
		return e.Head.Verification.Detail
	case o.Status == Down:
		return o.Witness.explain(e)
	case o.Status == Unreported && e.Active:
		return "it has no agent of ours, and has reported no failure to the head"
	case o.Status == Unreported:
		return "it has no agent of ours, and is silent"
	case o.Status == BootstrapFailed && e.Tail.Reason == bus.Absent:
		return "it has not learnt of the head"
	}
	return fmt.Sprintf("head %s: %s; tail: %s", o.Ingress, describeEnd(e.Head), describeEnd(e.Tail))
}

// unanswered reports whether no tail at all replied to a head's verification.
func unanswered(head *bus.Session) bool {
	return head.State == bus.Up && head.Verification.Result == bus.NoReply && head.Verification.ReturnCode == 0
}

func (w Witness) explain(e TailEnds) string {
	const only = "only the tail reports it: "
	switch {
	case w == Both:
		return "the tail and the head both report it"
	case w == HeadOnly && e.Tail == nil:
		return "only the head reports it: the tail has no agent of ours"
	case w == HeadOnly:
		return "only the head reports it: at the tail, " + cmp.Or(e.Tail.Detail, string(e.Tail.State))
	case cannotSend(e.Tail):
		return only + "it cannot send its notifications: " + describeEnd(e.Tail)
	case !e.Active:
		return only + "it is a silent tail"
	case e.Head == nil:
		return only + "the head has no agent of ours"
	case e.Head.State == bus.Stale:
		return only + "the head's agent is not heard"
	case e.Head.Multipoint.LimitReached:
		return only + "the head has no room for more records"
	case e.Tail.Multipoint.Notification == bus.Sending:
		return only + "its notifications go unanswered, so the way back is broken too (" + describeEnd(e.Tail) + ")"
	}
	return only + "the head holds no record of it"
}

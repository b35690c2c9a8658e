package tree

import (
	"cmp"
	"fmt"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// describe says why a tail is not up, or else what there is to remark on.
func (t *tailPath) describe(e *tailEnds) string {
	switch {
	case t.Status == correlate.Up:
		return t.remark(e)
	case t.Refusal.Refused:
		return e.Refusal.Detail
	case t.Status == correlate.Down && t.witness == headOnly && !e.notified():
		return describeSilence(e)
	case t.Status == correlate.Down:
		return t.witness.explain(e)
	case t.Status == correlate.Unreported && e.Polled:
		return "it has no agent of ours, and has answered no Poll and no LSP Ping from the head, so nothing shows whether it receives"
	case t.Status == correlate.Unreported && e.Active:
		return "it has no agent of ours, and has reported no failure to the head"
	case t.Status == correlate.Unreported:
		return "it has no agent of ours, and is silent"
	case t.Status == correlate.BootstrapFailed && e.Tail.Reason == bus.Absent:
		return "it has not learnt of the head"
	case t.Status == correlate.Stale && e.recordSays(bus.Overloaded):
		return e.Record.Detail
	case t.Status == correlate.Starting && e.Tail == nil && e.Head.State == bus.Up:
		return "it has yet to answer the head"
	}
	return fmt.Sprintf("head %s: %s; tail: %s", t.Ingress, correlate.DescribeEnd(e.Head), correlate.DescribeEnd(e.Tail))
}

func (t *tailPath) remark(e *tailEnds) string {
	switch {
	case t.wayBack == wayBackBroken:
		return "it receives, but the head does not hear it: the way back is broken"
	case e.Tail != nil && e.Tail.State == bus.Stale:
		return "it answers the head, and its agent is not heard"
	case e.Head != nil && unanswered(e.Head):
		return "head " + t.Ingress + ": " + e.Head.Verification.Detail
	case e.Tail != nil && e.Active && t.answersBy == bus.AnswersLSPPing:
		return "the head gets its echo replies but no BFD packet, so a notification would not arrive"
	}
	return ""
}

// unanswered reports whether no tail at all replied to a head's verification.
func unanswered(head *bus.Session) bool {
	return head.State == bus.Up && head.Verification.Result == bus.NoReply && head.Verification.ReturnCode == 0
}

// describeSilence is for a tail that is down because the head does not hear it.
func describeSilence(e *tailEnds) string {
	switch {
	case !e.recordSays(bus.Timeout):
		return "it has not answered since its head started again"
	case e.Tail == nil:
		return "it has stopped answering the head: the tree is broken, or the way back, or both"
	}
	return "it has stopped answering the head, and its agent is not heard"
}

func (w witness) explain(e *tailEnds) string {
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
	return only + "the head holds no notification from it"
}

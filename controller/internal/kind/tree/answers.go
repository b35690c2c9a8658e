package tree

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// A head that keeps asking its tails has a record of each. That stands in for a tail with no agent that
// is heard, and shows the way back of any other.

const (
	// notifyTime is how long a head must have run without a tail's notification for the way back to count
	// as broken. The tail has sent four by then (RFC 9780 §5).
	notifyTime = 1100 * time.Millisecond
	// reportLifetime is how long a failure stands that a tail told a head which has restarted since, if
	// the tail answers nothing. That is as long as the head would have kept it by default.
	reportLifetime = time.Hour
)

// wayBack is named as in the pathpulse-network module. It is empty where it is not known.
type wayBack string

const (
	wayBackUp     wayBack = "up"
	wayBackBroken wayBack = "broken"
)

// recordSays reports whether the head has a record of the tail, and that is down for a reason.
func (e *tailEnds) recordSays(reason bus.Reason) bool {
	return e.Record != nil && e.Record.Reason == reason
}

// notified reports whether the head holds a notification from the tail.
func (e *tailEnds) notified() bool { return e.recordSays(bus.PeerDown) }

// answering includes a tail that only refuses the FEC.
func (e *tailEnds) answering() bool {
	return e.Record != nil && (e.Record.State == bus.Up || e.recordSays(bus.BootstrapFailed))
}

// noteRecord keeps what has to outlast the head's record, which goes when the head restarts.
func (t *tailPath) noteRecord(e *tailEnds) {
	t.answersBy = ""
	if e.Record == nil {
		return
	}
	if e.answering() {
		t.answersBy = e.Record.Multipoint.Answers
	}
	t.hasAnswered = t.hasAnswered || e.Record.Multipoint.Answers != ""
	if e.Record.Timers.DetectionTime > 0 {
		t.timeout = time.Duration(e.Record.Timers.DetectionTime) * time.Microsecond
	}
}

// noteAgent follows a tail whose agent the intent takes away. That agent gave the answers, so their
// end is no failure unless the router has gone on answering without it.
func (t *tailPath) noteAgent(e *tailEnds, now time.Time) {
	switch hasAgent := e.Tail != nil; {
	case hasAgent:
		t.agentLeft = time.Time{}
	case t.hadAgent && !t.Failed():
		t.agentLeft = now
	case t.agentLeft.IsZero() || !e.answering():
	case e.HeadHeard.Sub(t.agentLeft) > 2*t.timeout:
		t.agentLeft = time.Time{}
	}
	t.hadAgent = e.Tail != nil
	if !t.agentLeft.IsZero() {
		t.hasAnswered, t.awaitsHead = false, e.answering()
	}
}

// byAnswers follows a tail with no agent that is heard, whose head keeps asking it.
func (t *tailPath) byAnswers(e *tailEnds, now time.Time) {
	stopped := e.recordSays(bus.Timeout) || e.recordSays(bus.NoAnswer) && t.hasAnswered
	switch {
	case e.Head.State == bus.Stale, e.recordSays(bus.Overloaded):
		t.Status = correlate.Stale
	case e.answering() && e.Tail != nil && e.HeadHeard.Sub(e.TailHeard) < t.timeout:
		t.Status, t.awaitsHead = correlate.Stale, true // It may have died with its agent, and the head not know yet.
	case e.answering():
		t.Status, t.Failure, t.FarEndUp = correlate.Up, correlate.Failure{}, e.Tail != nil
	case stopped && e.Tail != nil && !e.TailSilent:
		t.Status, t.awaitsHead = correlate.Stale, true // Its agent may be about to say that only the way back is lost.
	case stopped && !t.agentLeft.IsZero():
		t.Status, t.Failure = correlate.Unreported, correlate.Failure{}
	case stopped:
		t.stopAnswering(e, now)
	case e.recordSays(bus.NoAnswer) && t.Failed() && e.Record.DownCount == 0 && now.Sub(t.Failure.At) < reportLifetime:
		t.Status, t.witness, t.awaitsHead = correlate.Down, headOnly, true
	case e.Tail != nil:
		t.Status = correlate.Stale
	case e.recordSays(bus.NoAnswer):
		t.Status, t.Failure = correlate.Unreported, correlate.Failure{}
	case t.Failed():
		t.Status, t.witness = correlate.Down, headOnly // The head is starting again.
	default:
		t.Status = correlate.Starting
	}
}

// stopAnswering fails a tail on the head's word alone, which says nothing of the direction (RFC 8563 §6.2).
func (t *tailPath) stopAnswering(e *tailEnds, now time.Time) {
	f := &t.Failure
	if !t.Failed() {
		*f = correlate.Failure{At: now, Turned: now, Direction: correlate.Unknown, Fell: e.recordSays(bus.Timeout), Unanswered: true}
	}
	if f.Confirmed.IsZero() {
		f.Confirmed = now
	}
	t.Status, t.witness = correlate.Down, headOnly
}

// noteUntold follows a failure that the tail's agent reports, and that the tail is meant to tell its head.
func (t *tailPath) noteUntold(e *tailEnds) {
	f := &t.Failure
	headListens := e.Head != nil && e.Head.State == bus.Up && !e.Head.Multipoint.LimitReached
	switch {
	case f.Untold || f.Witnessed || !headListens || e.Tail.Multipoint.Notification != bus.Sending:
	case correlate.CannotSend(e.Tail): // Its own router is why.
	case e.HeadHeard.Sub(f.At) >= notifyTime:
		f.Untold = true
	default:
		t.awaitsHead = true
	}
}

// followWayBack sums up what the head hears of the tail, once its status is known.
func (t *tailPath) followWayBack(e *tailEnds, tailLive bool, now time.Time) {
	t.Answers, t.wayBack = correlate.Answers{}, ""
	if e.Polled {
		t.Answers = correlate.Answers{Arrive: e.answering(), Missing: !e.answering(), OnlyEvidence: t.hasAnswered && !tailLive}
	}
	unheard := e.recordSays(bus.Timeout) || e.notified() || e.recordSays(bus.NoAnswer) && (e.Active || t.hasAnswered)
	if !e.Polled || !unheard || !tailLive || t.Status != correlate.Up {
		t.unheardSince = time.Time{}
	} else if t.unheardSince.IsZero() {
		t.unheardSince = now
	}

	switch {
	case t.Status == correlate.Down && t.Failure.Untold && !e.notified():
		t.wayBack = wayBackBroken
	case e.answering() && t.Status != correlate.Down:
		t.wayBack = wayBackUp
	case t.unheardSince.IsZero():
	case e.TailHeard.After(t.unheardUntil(e)):
		t.wayBack, t.Answers.LostAt = wayBackBroken, t.unheardSince
	default:
		t.awaitsTail = true
	}
}

// unheardUntil returns how long the agent of a tail that the head does not hear must run for the way
// back to be the cause. The tail may yet find that the tree is broken. And one that has only just
// recovered, or started, may have lost its first few answers.
func (t *tailPath) unheardUntil(e *tailEnds) time.Time {
	until := t.unheardSince.Add(max(aliveMargin, t.spec.Detection+time.Second-t.timeout))
	for _, since := range [...]time.Time{t.Since, e.TailLiveSince} {
		if settled := since.Add(2 * t.timeout); settled.After(until) {
			until = settled
		}
	}
	return until
}

// detection returns how long the tail may look up, or may have, after it has stopped receiving.
func (t *tailPath) detection(tailLive bool) time.Duration {
	if t.Failure.Unanswered || !t.Failed() && !tailLive {
		return max(t.timeout, t.spec.Detection)
	}
	return t.spec.Detection
}

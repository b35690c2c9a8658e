package engine

import (
	"context"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
)

const (
	// stallThreshold is how late a turn must be to count as a stall.
	stallThreshold = 20 * time.Millisecond
	// longestRecheck is the most that a backlog delays a session's own packets.
	longestRecheck = 4 * tick
	// sessionsPerRead earn a turn one further read. An overloaded loop then sends a little
	// less often, which peers bear, and does not let its queues overflow.
	sessionsPerRead = 512
	// longestWait keeps an idle loop's wheel current.
	longestWait = time.Second
)

// Run runs the loop until ctx ends.
func (e *Engine) Run(ctx context.Context) {
	defer context.AfterFunc(ctx, e.port.Wake)()
	receive, expire := e.gather, e.expire // Bound once, since binding allocates.

	for due := e.clock(); ctx.Err() == nil; {
		now := time.Now()
		e.now = fsm.Time(now.Sub(e.epoch))
		e.noteLateness(e.now.Sub(due))
		e.noteDelay(e.now.Sub(due))
		more := e.turn(now, receive, expire)

		due = min(e.wheel.next(), e.now.Add(longestWait))
		if e.backlog > 0 {
			due = e.now
			e.noteTurn(e.clock(), due)
			continue
		}
		gatherFor := 2 * tick
		if e.offloaded > 0 {
			due = min(due, e.kernelDue, e.now.Add(longestTending))
			gatherFor = finestGrid
		}
		if more {
			due = min(due, e.now.Add(tick))
		}
		ended := e.clock()
		e.noteTurn(ended, due)
		// A busy loop lets frames gather until its next tick: waking for
		// each would cost more than handling it.
		wait := max(due.Sub(ended), 0)
		e.port.Wait(wait, wait > gatherFor)
	}
}

// turn does all that is due, and reports whether commands are still waiting.
func (e *Engine) turn(now time.Time, receive func(*frame.In), expire func(*Session)) (more bool) {
	if e.kernel != nil {
		e.checks = 0
		e.tend()
		defer e.tend() // For the sessions that this turn offloads.
	}
	e.backlog = e.port.Read(now, receive)
	for reads := len(e.sessions) / sessionsPerRead; reads > 0 && e.backlog > 0; reads-- {
		e.backlog = e.port.Read(now, receive)
	}
	e.emptyInbox()
	e.noteOverflows()
	more = e.runCommands()
	if e.reflector != nil && e.backlog == 0 {
		e.reviewInitiators()
	}
	e.wheel.advance(e.now, expire)
	if e.offloaded > 0 {
		e.kernelDue = e.expireOffloaded()
	}
	e.flush()
	e.outbox.publish()
	return more
}

func (e *Engine) clock() fsm.Time { return fsm.Time(time.Since(e.epoch)) }

// noteLateness counts a stall. The peer may have been stopped with us, as when a
// hypervisor pauses both, or our socket may have overflowed. So for as long
// again, a session whose deadline passes gets one more interval to be heard.
func (e *Engine) noteLateness(late time.Duration) {
	if late < stallThreshold {
		return
	}
	e.Stalls.Count.Add(1)
	e.Stalls.Longest.Store(max(e.Stalls.Longest.Load(), int64(late)))
	e.stallGraceUntil = max(e.stallGraceUntil, e.now.Add(min(late, longestWait)))
}

// expire handles a session whose timer has fired. A deadline is judged only once
// all that arrived before it has been read.
func (e *Engine) expire(s *Session) {
	if s.offload.armed && e.stillOffloaded(s) {
		return
	}
	read := e.now.Add(-e.backlog)
	if s.machine.Overdue(read) && e.now < e.stallGraceUntil && !s.hadStallGrace {
		s.hadStallGrace = true
		s.machine.Postpone(e.now)
	}
	if s.machine.Overdue(read) {
		s.retryEcho(e.now)
	}
	s.machine.Expire(read)
	e.service(s)
}

// service follows every input to a session: it sends what is due, reports what
// has changed, offloads the session to the kernel if it can and sets the timer.
func (e *Engine) service(s *Session) {
	if s.report.Gone || s.offload.armed {
		return
	}
	if s.usual.head {
		e.noteLateHead(s)
	}
	e.forgetStranger(s)
	for {
		packet, due := s.machine.Next(e.now)
		if !due {
			break
		}
		e.send(s, &packet)
	}
	if s.usual.head {
		e.sendFinals(s)
	}
	if s.machine.Closed() {
		s.report.Obstacle = frame.Changing
		e.remove(s)
		return
	}
	status := s.machine.Status()
	if status.State != s.report.State {
		e.markStall(s, &status)
	}
	s.offload.armedAt = fsm.Never
	obstacle := e.offload(s)
	if e.overlapping && !s.offload.armed {
		s.counting.tally.Forget()
	}
	if status != s.report.Status || obstacle != s.report.Obstacle || e.memo != nil {
		s.report.Status, s.report.Obstacle = status, obstacle
		e.report(s)
	}
	deadline := s.machine.Deadline()
	if deadline <= e.now {
		// Its packets may be among those yet to be read. To look again at every tick
		// would take the time that reading them needs, and the loop would never catch up.
		deadline = e.now.Add(min(max(e.backlog/4, 1), longestRecheck))
	}
	if s.offload.armed {
		deadline = min(deadline, s.offload.check.lookAt)
	}
	e.wheel.fireBy(s, deadline)
}

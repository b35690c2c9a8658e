package engine

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
)

// A steady session is offloaded to the kernel, which repeats its frame and stamps the peer's.
// Any other input recalls it first, so the state machine alone decides what happens. If
// it is steady again afterwards, it is offloaded again.

// Kernel keeps steady sessions alive. Package offload describes its methods.
type Kernel interface {
	Epoch() time.Time
	Lease() time.Duration
	Take(etherType uint16) (frame.Slot, frame.Obstacle)
	Release(frame.Slot)
	Expect(at frame.Slot, in *frame.In, shared bool) frame.Obstacle
	Expected(frame.Slot) frame.In
	Arm(frame.Slot, *frame.Watch) frame.Obstacle
	Pass(frame.Slot)
	Repeated(at frame.Slot, b []byte) []byte
	Witness(out *frame.Out, send func()) frame.Obstacle
	Peek(frame.Slot) frame.Progress
	Silent(now time.Duration, each func(frame.Slot)) (again time.Duration)
	Disarm(frame.Slot) frame.Progress
	Tend(now time.Duration) (graceUntil time.Duration, ticking bool)
}

const (
	// An offloaded session is looked at, and its counters are fetched, each countEvery, or less often if that would be
	// more than once in countGap for all sessions together.
	countEvery   = time.Second
	countGap     = 100 * time.Microsecond
	looksPerWake = 32
	finestGrid   = 4 * tick
	// longestTending is the longest between two looks at the kernel's clock.
	longestTending = 50 * time.Millisecond
	// longestStallGrace bounds how far stalls can put off an offloaded session's deadline.
	longestStallGrace = 2 * time.Second
)

// offloadState is a session's dealings with the kernel.
type offloadState struct {
	// slots has one for each branch of a head, and else one.
	slots []kernelSlot
	room  [1]kernelSlot
	armed bool
	// expecting is set while the first slot has a packet that would tell the session nothing new.
	// That was routed or not, and passed the checks for what was local at that time.
	expecting, routed bool
	local             *frame.Local
	// notExpected is why the last packet is not expected.
	notExpected frame.Obstacle
	misses      misses
	check       stackCheck
	// news is set until a changed routine has been reported.
	news bool
	// sequence is the state machine's when it was last offloaded.
	sequence uint32

	// It was offloaded at armedAt, and has something else to do at until. The former is Never
	// once the input that recalled it has been dealt with.
	armedAt, until fsm.Time
	detectionTime  time.Duration
}

// kernelSlot is a slot, with those of its counts that are in the session's already.
type kernelSlot struct {
	at                     frame.Slot
	etherType              uint16
	received, sent, failed uint32
}

// UseKernel must be called before any other method.
func (e *Engine) UseKernel(k Kernel) {
	e.kernel, e.epoch = k, k.Epoch()
	e.silent, e.sendProbe = e.noteSilence, e.writeProbe // Bound once, since binding allocates.
	e.wheel.current = int64(e.clock()) / int64(tick)
}

// UsesKernel reports whether sessions are offloaded at all.
func (e *Engine) UsesKernel() bool { return e.kernel != nil }

// tend renews the lease, and recalls all sessions from a kernel that has stopped sending.
func (e *Engine) tend() {
	graceUntil, ticking := e.kernel.Tend(time.Duration(e.now))
	if e.offloaded > 0 && graceUntil > time.Duration(e.now) { // Its clock stood still, and perhaps the whole machine.
		e.Meter.kernel.note(e.now, max(graceUntil-time.Duration(e.now), e.late))
	}
	stops := !ticking && !e.clockStopped
	e.kernelGraceUntil, e.clockStopped = fsm.Time(graceUntil), !ticking
	if stops {
		e.recallAnswers(nil)
		for _, s := range e.sessions {
			e.recall(s)
			e.service(s)
		}
	}
}

func (e *Engine) count(s *Session, slot *kernelSlot, p *frame.Progress) {
	if p.Received != slot.received {
		s.Counters.Received.Add(uint64(p.Received - slot.received))
	}
	if p.Sent != slot.sent {
		s.Counters.Sent.Add(uint64(p.Sent - slot.sent))
	}
	if p.Failed != slot.failed {
		s.Counters.SendFailures.Add(uint64(p.Failed - slot.failed))
	}
	if p.FailedInARow >= dropsInARow {
		e.noteSendError(s, p.Error)
	} else if p.Sent != slot.sent {
		e.noteSent(s)
	}
	slot.received, slot.sent, slot.failed = p.Received, p.Sent, p.Failed
	switch {
	case s.usual.via == ViaReflector:
		s.trips.sentAt = max(s.trips.sentAt, fsm.Time(p.SentAt))
		e.countAnswers(s, fsm.Time(p.Heard))
	case s.Loss.Running():
		s.Loss.Follow(p.Tally.Counts)
	}
}

// expireOffloaded recalls and judges the offloaded sessions whose peers have fallen silent. It
// returns when to look again.
func (e *Engine) expireOffloaded() fsm.Time {
	again := fsm.Time(e.kernel.Silent(time.Duration(e.now), e.silent))
	for _, s := range e.overdue {
		e.recall(s)
		s.hadStallGrace = true // The kernel has gone on listening, however long this loop stood still.
		e.expire(s)
	}
	clear(e.overdue)
	e.overdue = e.overdue[:0]
	// Deadlines within one tick are judged together.
	return min(max(again, e.now+1), e.now.Add(longestWait)).Add(tick-1) / fsm.Time(tick) * fsm.Time(tick)
}

func (e *Engine) noteSilence(at frame.Slot) {
	s, p := e.bySlot[at], e.kernel.Peek(at)
	if p.Lapsed || e.now >= min(e.kernelGraceUntil, fsm.Time(p.Heard+s.offload.detectionTime+longestStallGrace)) {
		e.overdue = append(e.overdue, s)
	}
}

// stillOffloaded follows the timer of an offloaded session. It sets that again, or else recalls the session.
func (e *Engine) stillOffloaded(s *Session) bool {
	o := &s.offload
	if e.now >= o.until || o.local != e.local && !e.recheck(s) || !e.checkStack(s) {
		e.recall(s)
		return false
	}
	for i := range o.slots {
		p := e.kernel.Peek(o.slots[i].at)
		e.count(s, &o.slots[i], &p)
	}
	if s.arrival.pending {
		e.reportArrival(s)
	}
	e.wheel.fireBy(s, min(o.until, o.check.lookAt))
	return true
}

// nextLook returns when an offloaded session is to be looked at again. To wake the loop costs more
// than a look, so the looks fall on a grid that has about looksPerWake at each point. Without
// the jitter, many sessions that a stall has brought together would stay so.
func (e *Engine) nextLook() fsm.Time {
	period, wakes := e.lookPeriod(), 1+e.offloaded/looksPerWake
	at := e.now.Add(period)
	if e.offloaded > checksPerTurn {
		at = at.Add(-time.Duration(e.random.Int64N(int64(period / 4))))
	}
	grid := max((period / time.Duration(wakes)).Truncate(tick), finestGrid)
	return at - at%fsm.Time(grid)
}

func (e *Engine) lookPeriod() time.Duration {
	return max(countEvery, time.Duration(e.offloaded)*countGap)
}

// recheckSoon follows a change of what is local. The work is spread over some ticks.
func (e *Engine) recheckSoon() {
	const perTick = 256
	for i, s := range e.bySlot {
		if s != nil {
			e.wheel.fireBy(s, e.now.Add(time.Duration(i/perTick)*tick))
		}
	}
}

// recheck reports whether the frame that the kernel expects would still be admitted.
func (e *Engine) recheck(s *Session) bool {
	o := &s.offload
	o.local = e.local
	if o.expecting {
		in := e.kernel.Expected(o.slots[0].at)
		in.Routed = o.routed
		o.expecting = e.wouldAdmit(s, &in)
	}
	return o.expecting || s.usual.head
}

// recall takes a session back from the kernel, if it is there. It returns when the kernel
// last heard the peer, and whether it then gave up.
func (e *Engine) recall(s *Session) (heard fsm.Time, lapsed bool) {
	o := &s.offload
	if !o.armed {
		return 0, false
	}
	o.armed = false
	e.offloaded--
	var first frame.Progress // It is of the branch that is due first.
	for i := range o.slots {
		p := e.kernel.Disarm(o.slots[i].at)
		e.count(s, &o.slots[i], &p)
		s.numbers[i] = p.Number
		if i == 0 || p.Due < first.Due {
			first = p
		}
	}
	s.counting.tally = first.Tally
	if first.SentAt != 0 && !first.Lapsed {
		e.Meter.kernel.note(e.now, time.Duration(e.now)-first.Due)
	}
	s.machine.CatchUp(e.now, fsm.Time(first.Heard), fsm.Time(first.SentAt), fsm.Time(first.Due))
	return fsm.Time(first.Heard), first.Lapsed
}

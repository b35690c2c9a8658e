package engine

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// This is how a session gets into the kernel. kernel.go watches it there, and takes it back.

// expect follows the parsed packet, which a session has accepted and which told it news or
// none. If the same again would change nothing, the kernel can take it.
func (e *Engine) expect(s *Session, in *frame.In, news bool) {
	o, p, via := &s.offload, &e.parsed.packet, e.parsed.via
	// A tail's unicast packets do not show that the tree delivers.
	single := p.Flags.Has(bfd.Poll|bfd.Final) || s.usual.via&ViaTree != 0 && via != ViaTree
	if e.kernel == nil || single && !news {
		return // The peer will go on as before.
	}
	o.expecting, o.notExpected, o.check.awaiting = false, frame.Changing, false
	if _, steady := s.machine.Steady(e.now); !steady || single || o.misses.obstacle(e.now) != 0 {
		return
	}
	o.notExpected = e.takeSlots(s)
	if o.notExpected == 0 {
		if how, at := e.parsed.number(); how != unnumbered {
			in.Number = e.parsed.PlaceOf(in, at)
		}
		in.Shape = e.parsed.shape(in)
		// A router on a tree may be both a leaf and a branching point.
		o.notExpected = e.kernel.Expect(o.slots[0].at, in, via == ViaTree)
		in.Number, in.Shape = frame.Place{}, frame.Shape{}
	}
	o.expecting, o.routed, o.local, o.news = o.notExpected == 0, in.Routed, e.local, true
}

// ways returns how many slots a session needs, and way the wrapping of one.
func (s *Session) ways() int {
	if s.usual.head {
		return len(s.spec.Tree.Branches)
	}
	return 1
}

func (s *Session) way(i int) *frame.Wrapping {
	if s.usual.head {
		return &s.spec.Tree.Branches[i]
	}
	if s.echo.onFallback && s.spec.Fallback != nil {
		return s.spec.Fallback
	}
	return &s.spec.Send
}

// takeSlots makes sure that a session has slots that suit its spec.
func (e *Engine) takeSlots(s *Session) frame.Obstacle {
	o := &s.offload
	suited := len(o.slots) <= s.ways()
	for i := 0; suited && i < len(o.slots); i++ {
		suited = o.slots[i].etherType == s.way(i).Direct().EtherType
	}
	if !suited {
		e.releaseSlots(s)
	}
	if o.slots == nil {
		o.slots = o.room[:0]
	}
	for i := len(o.slots); i < s.ways(); i++ {
		etherType := s.way(i).Direct().EtherType
		at, obstacle := e.kernel.Take(etherType)
		if obstacle != 0 {
			return obstacle
		}
		if grow := int(at) + 1 - len(e.bySlot); grow > 0 {
			e.bySlot = append(e.bySlot, make([]*Session, grow)...)
		}
		e.bySlot[at], o.slots = s, append(o.slots, kernelSlot{at: at, etherType: etherType})
	}
	return 0
}

func (e *Engine) releaseSlots(s *Session) {
	for _, slot := range s.offload.slots {
		e.kernel.Release(slot.at)
		e.bySlot[slot.at] = nil
	}
	s.offload.slots, s.offload.expecting, s.offload.notExpected = s.offload.slots[:0], false, frame.Changing
}

// offload hands a session to the kernel if it can, and else says what stands in the way.
func (e *Engine) offload(s *Session) frame.Obstacle {
	o := &s.offload
	switch {
	case e.kernel == nil:
		return frame.NoKernel
	case s.machine.State() != bfd.Up:
		o.misses, o.check = misses{}, stackCheck{}
		return frame.Changing
	case e.clockStopped:
		return frame.ClockStopped
	case s.machine.NeedsDigests():
		return frame.FreshDigest
	case s.spec.PaddedSize > frame.LongestRepeated:
		return frame.TooLong
	case o.misses.obstacle(e.now) != 0:
		return o.misses.obstacle(e.now)
	case e.now < o.check.retryAt:
		return o.check.obstacle
	}
	routine, steady := s.machine.Steady(e.now)
	if !steady || s.ways() == 0 {
		return frame.Changing
	}
	for i := range s.ways() {
		if routine.Due != fsm.Never && s.way(i).Direct().EtherType == 0 {
			return frame.NoShortcut
		}
	}
	if obstacle := e.takeSlots(s); obstacle != 0 {
		return obstacle
	}
	if !s.usual.head && (!o.expecting || o.local != e.local && !e.recheck(s)) {
		return max(o.notExpected, frame.Changing)
	}
	return e.arm(s, &routine)
}

func (e *Engine) arm(s *Session, r *fsm.Routine) frame.Obstacle {
	o, w := &s.offload, &e.watch
	*w = frame.Watch{
		Heard: time.Duration(r.Heard), DetectionTime: r.DetectionTime,
		Out: frame.Out{Data: w.Out.Data[:0]}, Due: time.Duration(r.Due), Gap: r.Gap, Spread: r.Spread,
		Tally: s.counting.tally,
	}
	if !s.machine.Repeats(&r.Packet) {
		// A tail repeats no packet, and an answer to a Poll changes at most its sequence number.
		sameTail := s.usual.via&ViaTree != 0 && s.machine.Sequence() == o.sequence
		s.frame, o.news = s.frame[:0], o.news || !sameTail
	}
	o.sequence = s.machine.Sequence()
	if o.check.lookAt == 0 {
		o.check.lookAt = e.nextLook()
	}
	for i := range o.slots {
		if obstacle := e.armSlot(s, i, r); obstacle != 0 {
			for _, slot := range o.slots[:i] {
				e.kernel.Disarm(slot.at)
			}
			return obstacle
		}
	}
	o.armed, o.armedAt, o.until, o.detectionTime, o.local = true, e.now, r.Until, r.DetectionTime, e.local
	o.check.witnessed, o.check.trusted = true, true
	e.offloaded++
	if o.news || s.report.Obstacle != 0 {
		o.news, e.memo = false, e.memoOf(s, r)
	}
	return 0
}

// armSlot arms one of a session's slots with the watch, and the frame of its own way.
func (e *Engine) armSlot(s *Session, i int, r *fsm.Routine) frame.Obstacle {
	o, w, way := &s.offload, &e.watch, s.way(i)
	o.slots[i].received, o.slots[i].sent, o.slots[i].failed = 0, 0, 0
	w.Number = s.numbers[i]
	if r.Due == fsm.Never {
		return e.kernel.Arm(o.slots[i].at, w)
	}
	w.Out.Exit = way.Direct()
	w.Out.Data = append(w.Out.Data[:0], way.Shortcut.Labels...)
	w.Out.Data, w.Numbered = e.appendFrame(w.Out.Data, s, way, &r.Packet, s.machine.Encode(e.out.encoded[:0], &r.Packet))
	w.Numbered.Write(w.Out.Data, w.Number)
	if !o.check.witnessed {
		if obstacle := e.probe(s, way, w.Out.Data); obstacle != 0 {
			return obstacle
		}
	}
	return e.kernel.Arm(o.slots[i].at, w)
}

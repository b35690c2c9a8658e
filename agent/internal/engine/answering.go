package engine

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
)

// Once an initiator repeats a request, the kernel is given that frame and the answer. It then answers
// copies of the one with copies of the other, whether or not the agent runs. Any other frame still comes
// here. The router's own stack is checked as for a session: see stackcheck.go.

// neverLapses is the detection time of a slot that answers. A reflector has none.
const neverLapses = 100 * 365 * 24 * time.Hour

// answering is an initiator's dealings with the kernel.
type answering struct {
	armed bool
	// These hold while it is armed.
	slot   frame.Slot
	origin *origin
	// sent is how many of the slot's answers have been counted.
	sent uint32
	// awaiting is set from asking for one of the requests until the stack delivers it. The slot
	// had received so many by then.
	awaiting bool
	received uint32

	misses misses
	// failures counts the obstacles in a row. The kernel is not tried again before retryAt.
	failures uint8
	retryAt  fsm.Time
}

func (a *answering) backOff(now fsm.Time) {
	a.retryAt = now.Add(firstProbeWait << a.failures)
	a.failures = min(a.failures+1, mostDoublings)
}

// offloadAnswer follows a frame that has the initiator's last request, which is likely to come again.
func (e *Engine) offloadAnswer(i *initiator, o *origin, in *frame.In) {
	a := &i.answering
	if a.armed {
		if e.now.Add(-in.Age).Sub(fsm.Time(e.kernel.Peek(a.slot).Heard)) < i.rate.Gap() {
			return // The kernel has left it to us because it came too soon.
		}
		e.recallAnswer(i) // It has another TTL, or other labels.
		a.misses.add(e.now, false, frame.AnswerBurst*i.rate.Gap())
	}
	if e.kernel == nil || e.clockStopped || e.now < a.retryAt || a.misses.obstacle(e.now) != 0 || o.back.Direct().EtherType == 0 {
		return
	}
	slot, obstacle := e.kernel.Take(o.back.Direct().EtherType)
	if obstacle == 0 {
		if obstacle = e.armAnswer(slot, i, o, in); obstacle != 0 {
			e.kernel.Release(slot)
		}
	}
	switch obstacle {
	case 0:
		a.armed, a.slot, a.origin, a.sent, a.awaiting = true, slot, o, 0, false
		o.inKernel++
		e.offloaded++
		e.Reflected.InKernel.Add(1)
	case frame.Changing:
	default:
		a.backOff(e.now)
	}
}

func (e *Engine) armAnswer(slot frame.Slot, i *initiator, o *origin, in *frame.In) frame.Obstacle {
	w := &e.watch
	*w = frame.Watch{
		Heard: time.Duration(e.now), DetectionTime: neverLapses, Answers: true, Gap: i.rate.Gap(),
		Out: frame.Out{Data: e.appendAnswer(append(w.Out.Data[:0], o.back.Shortcut.Labels...), o, &i.last), Exit: o.back.Direct()},
	}
	// Both are asked before either is judged, since each may have to have its program attached.
	arriving, leaving := e.kernel.Expect(slot, in, false), e.witness(&o.back, w.Out.Data)
	if obstacle := max(arriving, leaving); obstacle != 0 {
		return obstacle
	}
	return e.kernel.Arm(slot, w)
}

// recallAnswer takes an initiator back from the kernel, if it is there.
func (e *Engine) recallAnswer(i *initiator) {
	a := &i.answering
	if !a.armed {
		return
	}
	p := e.kernel.Disarm(a.slot)
	e.kernel.Release(a.slot)
	e.countAnswered(i, &p)
	if owed := p.Received != p.Sent+p.Failed; owed { // The kernel had yet to answer the last request.
		_ = e.answer(a.origin, &i.last) // The way back was usable, or it would not have been armed.
	}
	a.origin.inKernel--
	a.armed, a.origin = false, nil
	e.offloaded--
	e.Reflected.InKernel.Add(-1)
}

// recallAnswers takes back the initiators of an origin, or all for nil. Each returns with its next request.
func (e *Engine) recallAnswers(of *origin) {
	if e.reflector == nil || of != nil && of.inKernel == 0 {
		return
	}
	for i := e.reflector.first; i != nil; i = i.next {
		if of == nil || i.answering.origin == of {
			e.recallAnswer(i)
		}
	}
}

func (e *Engine) countAnswered(i *initiator, p *frame.Progress) {
	a := &i.answering
	e.Reflected.ByKernel.Add(uint64(p.Sent - a.sent))
	a.sent = p.Sent
	i.heardAt = max(i.heardAt, fsm.Time(p.Heard))
	a.origin.heardAt = max(a.origin.heardAt, i.heardAt)
}

// checkAnswer is a look at an initiator that the kernel answers.
func (e *Engine) checkAnswer(i *initiator) {
	a := &i.answering
	p := e.kernel.Peek(a.slot)
	e.countAnswered(i, &p)
	longAgo := p.Received-a.received > 1 || e.now.Sub(fsm.Time(p.Heard)) > deliveryTime
	if undelivered := a.awaiting && !p.Passing && longAgo; undelivered {
		e.recallAnswer(i)
		return
	}
	e.scratch = e.kernel.Repeated(a.slot, e.scratch[:0])
	if obstacle := e.witness(&a.origin.back, e.scratch); obstacle != 0 && obstacle != frame.Changing {
		e.recallAnswer(i)
		a.backOff(e.now)
		return
	}
	a.failures = 0
	if !a.awaiting {
		a.awaiting, a.received = true, p.Received
		e.kernel.Pass(a.slot)
	}
}

// answeredByKernel reports whether a request is the one that a check is waiting for.
func (e *Engine) answeredByKernel(i *initiator, asked *request) bool {
	a := &i.answering
	if !a.armed || !a.awaiting || *asked != i.last || e.kernel.Peek(a.slot).Passing {
		return false
	}
	a.awaiting = false
	return true
}

package engine

import (
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Memo is what a later run needs to go on with a session that is in the kernel.
type Memo struct {
	// Sent is the packet that it repeats, and Sequence the number that authenticates it.
	Sent     bfd.Packet
	Sequence uint32
	// Number is one that its packets have had for counting loss. The kernel has gone on from there.
	Number uint32
	// Heard is the frame that its peer repeats. A head has none.
	Heard frame.In
}

func (e *Engine) memoOf(s *Session, r *fsm.Routine) *Memo {
	m := &Memo{Sent: r.Packet, Sequence: s.machine.Sequence(), Number: s.numbers[0]}
	if s.offload.expecting {
		m.Heard = e.kernel.Expected(s.offload.slots[0].at)
		m.Heard.Data, m.Heard.Routed = slices.Clone(m.Heard.Data), s.offload.routed
	}
	return m
}

// Adopt is Add for a session that an earlier run has left in the kernel. It starts Up,
// unless the spec no longer admits the peer's packets. The spec must not be AdminDown.
func (e *Engine) Adopt(local bfd.Discriminator, role fsm.Role, spec *Spec, m *Memo) *Session {
	return e.add(local, role, spec, func(s *Session) {
		e.overlapping = true
		e.leaveNumbers(s, m.Number)
		s.machine.Resume(&m.Sent, m.Sequence)
		s.offload.check = stackCheck{witnessed: true, trusted: true} // The earlier run has checked. The next look does again.
		if role != fsm.Head && (!e.wouldAdmit(s, &m.Heard) || e.accept(s, &m.Heard) != nil) {
			s.machine, s.report = fsm.New(e.now, role, local, spec.Config, e.random), Report{}
		}
		e.resumeEchoSource(s)
		if _, steady := s.machine.Steady(e.now); !steady {
			e.contradicted = append(e.contradicted, s)
		}
		s.offload.news = s.numbering() != unnumbered // But for that, the memo still holds.
		s.machine.Hurry()                            // The earlier run's clock may stop at any time now.
	})
}

// Reassert follows the end of an earlier run's sending. The adopted sessions that now say
// something else say it again, since the old packet may have been the last that their peers got.
func (e *Engine) Reassert() {
	e.enqueue(func() {
		for _, s := range e.contradicted {
			e.command(s, s.machine.Hurry)
		}
		e.contradicted = nil
	})
}

// Leave is Close for an agent that is restarting. A session that is in the kernel stays
// there, and its last report has no obstacle.
func (e *Engine) Leave(s *Session) {
	e.enqueue(func() {
		switch {
		case s.report.Gone:
		case s.offload.armed:
			s.offload = offloadState{}
			e.remove(s)
		default:
			s.close()
			e.service(s)
		}
	})
}

package engine

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// sendToBranches sends a head's packet into each branch of its tree.
func (e *Engine) sendToBranches(s *Session, p *bfd.Packet) {
	encoded := s.machine.Encode(e.out.encoded[:0], p)
	for i := range s.spec.Tree.Branches {
		branch := &s.spec.Tree.Branches[i]
		out := e.slot(s, branch.Exit)
		var at frame.Place
		out.Data, at = e.appendFrame(out.Data, s, branch, p, encoded)
		e.stamp(s, i, at)
	}
}

// Solicit has a head poll some of its tails one by one, or all at once if there are none.
func (e *Engine) Solicit(s *Session, tails []netip.Addr) {
	e.command(s, func() {
		if len(tails) == 0 {
			s.machine.Solicit()
		}
		for _, tail := range tails {
			s.machine.SolicitTail(tail)
		}
	})
}

// sendingTail returns the tail that has sent the parsed packet to a head. It is known by its
// source address (RFC 8563 §6.7), or else by the LSP that it answers along.
func (e *Engine) sendingTail(s *Session) netip.Addr {
	if e.parsed.via == ViaChannel {
		return s.spec.Tree.Returns[e.parsed.Innermost()]
	}
	return e.parsed.IP.Src
}

// isAnswer reports whether the parsed packet only says that a tail which a head polls is Up.
func (e *Engine) isAnswer(s *Session) bool {
	from := e.sendingTail(s)
	return s.spec.Tree.Polled[from] && s.machine.IsAnswer(from, &e.parsed.packet)
}

// hearAnswer passes such a packet on. The head stays in the kernel, however many answers come.
func (e *Engine) hearAnswer(s *Session) error {
	news, err := s.machine.HearAnswer(e.now, e.sendingTail(s), &e.parsed.packet, e.parsed.whole)
	if news.Address.IsValid() {
		e.outbox.add(&Change{Discriminator: s.Discriminator, Report: s.report, At: time.Now(), Tail: news})
	}
	return err
}

// hearTail hands a head any other packet from one of its tails.
func (e *Engine) hearTail(s *Session, p *bfd.Packet, whole []byte) error {
	from := e.sendingTail(s)
	if !from.IsGlobalUnicast() || from.Is4() != s.spec.Send.IP.Src.Is4() {
		return drop.UnknownTail
	}
	news, err := s.machine.HearTail(e.now, from, p, whole)
	if news.Address.IsValid() {
		change := Change{Discriminator: s.Discriminator, Report: s.report, At: time.Now(), Tail: news}
		if !news.Up {
			_, stall := e.blameDelay(s)
			change.Report.Stalled = stall > 0
		}
		e.outbox.add(&change)
	}
	return err
}

// sendFinals acknowledges the notifications, and sends the unicast Polls, whose turn has come.
func (e *Engine) sendFinals(s *Session) {
	for {
		to, payload := s.machine.NextFinal(e.now, e.out.encoded[:0])
		if payload == nil {
			return
		}
		if s.numbering() == byNull && len(s.numbers) > 0 { // Like a sequence number, it is not stepped for a Final.
			payload = bfd.AppendNull(payload)
			frame.Place{At: bfd.SequenceAt}.Write(payload, s.numbers[0])
		}
		wrapping, diverted := s.spec.Tree.Detours[to]
		if !diverted {
			wrapping = s.spec.Send
			wrapping.IP.Dst = to
		}
		if wrapping.IP.Src.Is4() == to.Is4() && wrapping.IP.Src.IsValid() {
			out := e.slot(s, wrapping.Exit)
			out.Data = wrapping.Append(out.Data, payload)
		}
	}
}

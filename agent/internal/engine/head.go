package engine

import (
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

// hearTail hands a head a packet from one of its tails. The tail is known by its
// source address (RFC 8563 §6.7), or else by the LSP that it answers along.
func (e *Engine) hearTail(s *Session, via Via, p *bfd.Packet, whole []byte) error {
	from := e.parsed.IP.Src
	if via == ViaChannel {
		from = s.spec.Tree.Returns[e.parsed.Innermost()]
	}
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

// sendFinals acknowledges the notifications whose turn has come.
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

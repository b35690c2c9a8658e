package fsm

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// A head whose config has an AnswerSpread polls its tails when it is told to, and passes their
// answers on (RFC 8563 §5.2.3). When to poll, and what silence means, is the caller's to say.

const (
	// leastAnswerGap bounds how often one tail's answers are passed on.
	leastAnswerGap = 50 * time.Millisecond
	// answerWindow is how many of a tail's answers in a row may be lost before their numbers are refused.
	// The head asks again and again while the way back is broken.
	answerWindow = 1024
)

// Solicit has a head send a multipoint Poll now, in place of its next packet (RFC 8563 §6.9).
func (s *Session) Solicit() {
	if s.state == bfd.Up && s.config.Notify {
		s.head.soliciting, s.urgent = true, true
	}
}

// SolicitTail has a head send a unicast Poll to a tail whose last packet said Up (RFC 8563 §6.10).
func (s *Session) SolicitTail(address netip.Addr) {
	h := s.head
	if c := h.answering[address]; c != nil && !c.owed && h.tails[address] == nil {
		c.owed, h.owed = true, append(h.owed, c)
	}
}

// IsAnswer reports whether a packet is for HearAnswer, if it is from a tail that the head polls.
func (s *Session) IsAnswer(from netip.Addr, p *bfd.Packet) bool {
	return p.State == bfd.Up && s.state == bfd.Up && s.config.Notify && s.head.tails[from] == nil
}

// HearAnswer is HearTail for a tail that is Up and has no record of a failure. It changes nothing
// that the head sends, so a routine may go on.
func (s *Session) HearAnswer(now Time, from netip.Addr, p *bfd.Packet, whole []byte) (TailNews, error) {
	h := s.head
	c := h.answering[from]
	var auth authenticator
	if c != nil && c.remote == p.MyDiscriminator {
		auth = c.auth
	}
	if err := auth.verifyWithin(now, p, whole, s.config.Keys, answerWindow); err != nil {
		return TailNews{}, err
	}
	auth.forgetAt = now.Add(2 * time.Duration(p.DetectMult) * notifyInterval)

	if h.answering == nil {
		h.answering = make(map[netip.Addr]*client)
	}
	if c == nil {
		c = &client{address: from, up: true}
		h.answering[from] = c
	} else if now.Sub(c.heardAt) < leastAnswerGap {
		return TailNews{}, nil
	}
	c.remote, c.auth, c.heardAt = p.MyDiscriminator, auth, now
	return newsOf(from, p), nil
}

// unicastPoll returns the packet of a client session that is Up (RFC 8563 §6.3.3, §6.13.3).
func (s *Session) unicastPoll(c *client) bfd.Packet {
	p := s.packet()
	p.Flags, p.YourDiscriminator = bfd.Poll|bfd.Demand, c.remote
	return p
}

// onlyPolls reports whether a head's packet is its last one again, but for the Poll bit. Such a packet keeps
// the sequence number, or tails would have to expect a new packet after each Poll.
func (s *Session) onlyPolls(p *bfd.Packet) bool {
	if s.head == nil || s.config.AnswerSpread == 0 || !p.Flags.Has(bfd.Poll) {
		return false
	}
	plain := *p
	plain.Flags &^= bfd.Poll
	return s.auth.repeats(&plain, s.config.Keys)
}

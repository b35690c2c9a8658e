package engine

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/linkend"
)

// strangerHold is how long a session remembers the end of another link that it has heard
// (RFC 6428 §3.7.4.2).
const strangerHold = 3500 * time.Millisecond

// LinkKey finds the session of a link on an interface.
func LinkKey(ifindex int32, link linkend.ID) Key {
	return Key{via: ViaLink, ifindex: ifindex, link: link}
}

// onLink finds a session by its interface and link even when the packet has a discriminator, so
// that no packet keeps it Up which has come another way, or is its own.
func (e *Engine) onLink(in *frame.In, p *bfd.Packet) (*Session, error) {
	s := e.byKey[LinkKey(in.Ifindex, e.parsed.Sender.Link)]
	switch {
	case !in.Labelled:
		return nil, drop.WrongEncapsulation // It came in UDP.
	case s == nil, p.MyDiscriminator == s.Discriminator:
		return nil, drop.UnknownLink
	case p.YourDiscriminator != 0 && p.YourDiscriminator != s.Discriminator:
		return nil, drop.NoSession
	}
	return s, nil
}

// indexLink keeps track of the links' sessions on each interface.
func (e *Engine) indexLink(s *Session, present bool) {
	key := &s.spec.Accept.Key
	if key.via != ViaLink {
		return
	}
	sessions := slices.DeleteFunc(e.links[key.ifindex], func(other *Session) bool { return other == s })
	if present {
		sessions = append(sessions, s)
	}
	e.links[key.ifindex] = sessions
	if len(sessions) == 0 {
		delete(e.links, key.ifindex)
	}
}

// notePeerEnd follows the parsed packet, which a link's session has accepted.
func (e *Engine) notePeerEnd(s *Session) {
	if e.parsed.Sender.Is(s.report.Sender) {
		return
	}
	s.report.Sender = e.parsed.Sender.End()
	if s.report.TxInterval != 0 { // An adopted session has yet to make its first report.
		e.report(s)
	}
}

// noteStranger tells a session that does not hear its peer whom it hears instead. On an interface
// with several links, other links' packets are no sign of anything.
func (e *Engine) noteStranger(ifindex int32) {
	if len(e.links[ifindex]) != 1 {
		return
	}
	s := e.links[ifindex][0]
	switch {
	case s.report.Heard:
	case s.report.Refused == nil:
		s.report.Refused, s.report.Sender = drop.UnknownLink, e.parsed.Sender.End()
		s.strangerUntil = e.now.Add(strangerHold)
		e.report(s)
	case s.strangerUntil != 0 && e.parsed.Sender.Is(s.report.Sender):
		s.strangerUntil = e.now.Add(strangerHold)
	}
}

// forgetStranger ends what noteStranger began, once that is out of date.
func (e *Engine) forgetStranger(s *Session) {
	if s.strangerUntil == 0 || e.now < s.strangerUntil {
		return
	}
	s.strangerUntil = 0
	if s.report.Refused == drop.UnknownLink { //nolint:errorlint // Reasons are never wrapped.
		s.report.Refused, s.report.Sender = nil, nil
		e.report(s)
	}
}

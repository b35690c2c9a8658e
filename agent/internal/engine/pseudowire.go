package engine

import (
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

// Pseudowire says which of a pseudowire's packets its session takes.
type Pseudowire struct {
	Form vccv.Form
	// Tunnel and Cookie are for L2TPv3.
	Tunnel frame.Tunnel
	Cookie l2tp.Cookie
}

// PseudowireKey is from RFC 5885 §3.1. One of the two is zero.
func PseudowireKey(label mpls.Label, session l2tp.SessionID) Key {
	return Key{via: ViaPseudowire, label: label, session: session}
}

// onPseudowire finds a session by its pseudowire even when the packet has a
// discriminator, so that one that is connected to the wrong place goes down.
func (e *Engine) onPseudowire(p *bfd.Packet) *Session {
	s := e.byKey[PseudowireKey(e.parsed.Innermost(), e.parsed.VCCV.Session)]
	if s != nil && p.YourDiscriminator != 0 && p.YourDiscriminator != s.Discriminator {
		return nil
	}
	return s
}

// CheckChannel returns why a packet did not come in the pseudowire's control channel, as a drop.Reason.
func (w *Pseudowire) CheckChannel(v *frame.VCCV) error {
	switch {
	case string(v.Cookie) != string(w.Cookie):
		return drop.Cookie
	case v.Tunnel != w.Tunnel:
		return drop.WrongEncapsulation
	case !w.Form.SameCC(v.Form):
		return drop.CCType
	}
	return nil
}

func (w *Pseudowire) admits(v *frame.VCCV) error {
	if err := w.CheckChannel(v); err != nil {
		return err
	}
	if w.Form.Raw != v.Raw {
		return drop.CVType
	}
	return nil
}

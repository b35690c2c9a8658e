package control

import (
	"fmt"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// An egress owns its prefix whichever protocol has labelled the way to it. So LSP Ping does
// not notice if the kernel's route has LDP's labels for a FEC of segment routing.

// findSignalling notes where the labels come from, for a session that takes them from the kernel.
func (s *ingress) findSignalling() {
	c, p := s.config, s.plane
	s.signalling = frame.UnknownSignalling
	if c.Table == 0 {
		return
	}
	table, _, _ := p.tableFor(&c.LSP) // The session's way has come from there.
	prefix, _ := lspping.PrefixOf(c.FEC)
	s.signalling = p.Network.Signalling(table, prefix, frame.Hop{Labels: c.Push.Labels, Interface: c.Interface, Gateway: c.NextHop})
}

// describeSignalling qualifies a verification that found nothing wrong.
func (s *ingress) describeSignalling(v *bus.Verification) {
	c := s.config
	if c.Table == 0 || !s.up() || v.Result == bus.Mismatch {
		return
	}
	_, isLDP := c.FEC.(lspping.LDP)
	switch isSR := lspping.IsSegment(c.FEC); {
	case isSR && s.signalling == frame.ByLDP:
		*v = bus.Verification{Result: bus.Mismatch, Detail: fmt.Sprintf("the route's label %s comes from LDP, not from segment routing", c.Labels)}
	case v.Result != bus.Verified:
	case isSR && s.signalling == frame.UnknownSignalling:
		v.Detail = "the kernel does not tell whether the label is segment routing's"
	case isLDP && s.signalling == frame.ByIGP:
		v.Detail = fmt.Sprintf("the route's label %s comes from segment routing, not from LDP", c.Labels)
	}
}

package pseudowire

import (
	"cmp"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/gauge"
	"github.com/pathpulse/pathpulse/agent/internal/prober"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

var (
	_ gauge.Distant   = (*end)(nil)
	_ gauge.Answering = (*end)(nil)
)

// ProbeWay implements gauge.Probed.
func (s *end) ProbeWay() gauge.Way {
	w := frame.UDPInPseudowire(s.Spec().Send)
	return gauge.Way{Wrapping: w, Untraced: len(w.Lead) - len(s.config.Tunnel.Push.Labels)*mpls.EntrySize}
}

// Aim implements gauge.Distant. The trace is of the tunnel, whose FEC is not known here.
func (s *end) Aim() echo.Aim {
	if len(s.config.Tunnel.Push.Labels) == 0 {
		return nil
	}
	return func() (prober.Target, error) {
		c := s.config
		tunnel := &spec.LSP{Path: c.Tunnel, FEC: lspping.Nil{}, Source: c.Source, IPv6: cmp.Or(c.Source, c.Tunnel.NextHop).Is6()}
		return s.env.Probes.Target(tunnel, netip.Addr{})
	}
}

// AnswerWay implements gauge.Answering.
func (s *end) AnswerWay(came *frame.Arrival, _ int32) (frame.Wrapping, bool) {
	accept := &s.Spec().Accept
	isOurs := engine.PseudowireKey(came.Innermost(), came.VCCV.Session) == accept.Key && accept.Pseudowire.CheckChannel(&came.VCCV) == nil
	return frame.UDPInPseudowire(s.Spec().Send), isOurs
}

func (s *end) followTrials() {
	s.env.Gauges.Follow(&s.Session, spec.Probing{SizeInterval: s.config.SizeInterval})
}

// Close implements kind.Configured.
func (s *end) Close() {
	s.Session.Close()
	s.env.Gauges.Forget(&s.Session)
}

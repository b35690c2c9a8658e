package link

import (
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/gauge"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
)

// ProbeWay implements gauge.Probed.
func (s *end) ProbeWay() gauge.Way { return gauge.Way{Wrapping: frame.UDPOnLink(s.Spec().Send.Exit)} }

// AnswerWay implements gauge.Answering.
func (s *end) AnswerWay(came *frame.Arrival, ifindex int32) (frame.Wrapping, bool) {
	exit := s.Spec().Send.Exit
	return frame.UDPOnLink(exit), came.OnLink() && ifindex == exit.Ifindex
}

// Close implements kind.Configured.
func (s *end) Close() {
	s.Session.Close()
	s.env.Gauges.Forget(&s.Session)
}

// ProbeWay implements gauge.Probed. Probes go to the neighbour itself, from our address on the link.
func (s *echo) ProbeWay() gauge.Way {
	w := s.Spec().Send
	w.IP.Src, w.IP.Dst = w.IP.Dst, s.config.Neighbour
	return gauge.Way{Wrapping: w}
}

// followProbing leaves out the trials, which need an agent at the far end.
func (s *echo) followProbing() {
	s.env.Gauges.Follow(&s.Session, spec.Probing{DelayInterval: s.config.Probing.DelayInterval})
}

// Close implements kind.Configured.
func (s *echo) Close() {
	s.Session.Close()
	s.env.Gauges.Forget(&s.Session)
}

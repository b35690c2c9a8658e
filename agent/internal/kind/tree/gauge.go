package tree

import (
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/gauge"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// This joins the heads whose tails are tried at full size to package gauge. The figures are shown
// in a head's records of its tails.

// followTrials starts, changes or ends them. They go with the asking of tails, which tells who can reply.
func (s *head) followTrials() {
	var trials gauge.TreeTrials
	if c := s.config; s.polling != nil && c.SizeInterval > 0 {
		trials = gauge.TreeTrials{Interval: c.SizeInterval, Shape: c.shape(s.Name())}
	}
	s.manager.env.Gauges.FollowTree(s, trials)
}

// shape is the same for the heads of one size group whose packets leave alike, for the same tails.
func (h *Head) shape(name string) string {
	if h.SizeGroup == "" {
		return fmt.Sprintf("tree %q", name)
	}
	shape := fmt.Appendf(nil, "group %q %q %v", h.SizeGroup, h.VRF, h.Tails)
	for _, b := range h.Branches {
		shape = fmt.Appendf(shape, " %q %v %v %d %d", b.Interface, b.NextHop, b.InUDP, len(b.Push.Labels), b.Push.Entropy)
	}
	return string(shape)
}

// Branches implements gauge.Tree.
func (s *head) Branches() []frame.Wrapping { return s.echoes }

// Targets implements gauge.Tree.
func (s *head) Targets() []lspping.FEC { return []lspping.FEC{s.config.FEC} }

// Aim implements gauge.Tree.
func (s *head) Aim() echo.Aim { return s.aim }

// TailAt implements gauge.Tree.
func (s *head) TailAt(source netip.Addr) netip.Addr { return s.config.tailAt(source) }

// AnsweringTails implements gauge.Tree.
func (s *head) AnsweringTails() (tails []netip.Addr) {
	for tail, c := range s.clients {
		if c.status.State == bus.Up {
			tails = append(tails, tail)
		}
	}
	return tails
}

// ShowSize implements gauge.Tree.
func (s *head) ShowSize(tail netip.Addr, found bus.Size) {
	if c := s.clients[tail]; c != nil && c.status.Name != "" {
		s.manager.env.Sessions.Measured.SetSize(bus.MultipointClient, c.status.Name, found)
	}
}

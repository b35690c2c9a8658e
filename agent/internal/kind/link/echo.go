package link

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/rules"
)

// echo is an unaffiliated echo (RFC 9747): packets to ourselves, which we hand to the neighbour.
type echo struct {
	session.Session
	env    *kind.Env
	config *Spec
}

func startEcho(env *kind.Env, name string, config *Spec) *echo {
	s := &echo{env: env, config: config}
	s.Params = &config.Params
	s.Start(env.Sessions, s, session.Identity{Role: fsm.Echo, Kind: bus.LinkEnd, Name: name, Foremost: true})
	s.StartWithin(session.StartTime)
	return s
}

// CanBecome implements kind.Configured. That one neighbour returns echoes says nothing of another.
func (s *echo) CanBecome(c *Spec) bool {
	return c != nil && c.Echo && c.Interface == s.config.Interface && c.Neighbour == s.config.Neighbour
}

// Reconfigure implements kind.Configured.
func (s *echo) Reconfigure(c *Spec) {
	s.config, s.Params = c, &c.Params
	s.Refresh()
}

func (s *echo) Resolve() (engine.Spec, error) {
	c, routes := s.config, s.env.Routes
	out := engine.Spec{Accept: engine.Accept{Via: engine.ViaEcho}}
	iface, err := routes.Interface(c.Interface)
	if err != nil {
		return out, err
	}
	vrf := routes.VRFOf(iface.Index)
	from, to, err := s.addresses(vrf, iface)
	if err != nil {
		return out, err
	}
	next, err := routes.Neighbour(vrf, c.Interface, c.Neighbour)
	if err != nil {
		return out, err
	}
	out.Send = frame.Looped(netip.AddrPortFrom(from, s.Port()), to, next)
	return out, nil
}

// addresses follows RFC 5881 §4. The destination is ours on the link, which no change of the
// neighbour's routes sends another way. The source is off the link, or it would earn redirects.
func (s *echo) addresses(vrf frame.VRF, iface frame.Interface) (from, to netip.Addr, err error) {
	c, routes := s.config, s.env.Routes
	family := rules.Family(c.Neighbour.Is6())
	loopbacks := routes.Loopbacks(vrf)
	i := slices.IndexFunc(loopbacks, func(own netip.Addr) bool { return own.Is6() == c.Neighbour.Is6() })
	if i < 0 {
		return from, to, fmt.Errorf("the loopback has no %s address for an echo to come from", family)
	}
	from = loopbacks[i]
	to, err = routes.Source(c.Neighbour, iface.Index)
	if err != nil {
		return from, to, err
	}
	if !to.IsGlobalUnicast() || !slices.Contains(routes.Addresses(iface.Index), to) || slices.Contains(loopbacks, to) {
		return from, to, fmt.Errorf("interface %q has no routable %s address of its own for an echo to come back to", c.Interface, family)
	}
	return from, to, nil
}

func (s *echo) React(before engine.Report) {
	if s.Reenabled(&before) {
		s.StartWithin(session.StartTime)
	}
}

func (s *echo) Describe(out *status.Status) {
	out.Interface, out.RemoteAddress = s.config.Interface, s.config.Neighbour
	switch out.Reason {
	case bus.Timeout:
		out.Detail = s.DropReasonOr("its echoes stopped coming back")
	case bus.NoAnswer:
		out.Detail = s.DropReasonOr("its echoes do not come back")
	default:
	}
}

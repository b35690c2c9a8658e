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
	s.followProbing()
}

func (s *echo) Resolve() (engine.Spec, error) {
	c, routes := s.config, s.env.Routes
	out := engine.Spec{Accept: engine.Accept{Via: engine.ViaEcho}}
	iface, err := routes.Interface(c.Interface)
	if err != nil {
		return out, err
	}
	vrf := routes.VRFOf(iface.Index)
	loopbacks := routes.Loopbacks(vrf)
	own, err := s.ownAddress(iface, loopbacks)
	if err != nil {
		return out, err
	}
	next, err := routes.Neighbour(vrf, c.Interface, c.Neighbour)
	if err != nil {
		return out, err
	}

	// A source on the link may earn redirects, so RFC 5881 §4 asks for another. But only that one
	// passes a reverse-path check whatever the neighbour's routes are.
	fromLink := frame.Looped(netip.AddrPortFrom(own, s.Port()), own, next)
	i := slices.IndexFunc(loopbacks, func(loopback netip.Addr) bool { return loopback.Is6() == own.Is6() })
	if i < 0 {
		out.Send = fromLink
		return out, nil
	}
	out.Send = frame.Looped(netip.AddrPortFrom(loopbacks[i], s.Port()), own, next)
	out.Fallback = &fromLink
	return out, nil
}

// ownAddress returns ours on the link, which no change of the neighbour's routes sends another way.
func (s *echo) ownAddress(iface frame.Interface, loopbacks []netip.Addr) (netip.Addr, error) {
	c, routes := s.config, s.env.Routes
	own, err := routes.Source(c.Neighbour, iface.Index)
	if err != nil {
		return own, err
	}
	if !own.IsGlobalUnicast() || !slices.Contains(routes.Addresses(iface.Index), own) || slices.Contains(loopbacks, own) {
		return own, fmt.Errorf("interface %q has no routable %s address of its own for an echo to come back to", c.Interface, rules.Family(c.Neighbour.Is6()))
	}
	return own, nil
}

func (s *echo) React(before engine.Report) {
	if s.Reenabled(&before) {
		s.StartWithin(session.StartTime)
	}
	s.followProbing()
}

func (s *echo) Describe(out *status.Status) {
	out.Interface, out.RemoteAddress = s.config.Interface, s.config.Neighbour
	if source := s.Report().Peer; s.Up() && source.IsValid() {
		out.LocalAddress = source
	}
	switch out.Reason {
	case bus.Timeout:
		out.Detail = s.DropReasonOr("its echoes stopped coming back")
	case bus.NoAnswer:
		out.Detail = s.DropReasonOr("its echoes do not come back")
	default:
	}
}

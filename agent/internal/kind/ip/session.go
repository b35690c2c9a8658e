package ip

import (
	"cmp"
	"errors"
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
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// ipSession is a single-hop or multihop session.
type ipSession struct {
	session.Session
	env    *kind.Env
	config *Spec
	// linkAddress is the last of its interface's own addresses that it has sent from.
	linkAddress netip.Addr
}

func start(env *kind.Env, name string, config *Spec) *ipSession {
	s := &ipSession{env: env, config: config}
	s.Params = &config.Params
	id := session.Identity{Role: fsm.Active, Kind: bus.IPSingleHop, Name: name}
	if config.Multihop() {
		id.Kind = bus.IPMultihop
	}
	s.Start(env.Sessions, s, id)
	s.StartWithin(session.StartTime)
	return s
}

// CanBecome implements kind.Configured.
func (*ipSession) CanBecome(c *Spec) bool { return c != nil }

// Reconfigure implements kind.Configured.
func (s *ipSession) Reconfigure(c *Spec) {
	s.config, s.Params = c, &c.Params
	s.Refresh()
}

func (s *ipSession) Resolve() (engine.Spec, error) {
	if s.config.Multihop() {
		return s.resolveMultihop()
	}
	return s.resolveSingleHop()
}

func (s *ipSession) resolveMultihop() (engine.Spec, error) {
	c, routes := s.config, s.env.Routes
	vrf, err := routes.VRFNamed(c.VRF, c.Source)
	if err != nil {
		return engine.Spec{}, err
	}
	if c.VRF != "" && !routes.HasAddress(vrf, c.Source) {
		return engine.Spec{}, fmt.Errorf("%v is not an address of VRF %q", c.Source, c.VRF)
	}
	source, err := s.PickSource(c.Source, nil)
	if err != nil {
		return engine.Spec{}, err
	}
	accept := engine.Accept{Key: engine.MultihopKey(vrf.Index, c.Source, c.Dest), Via: engine.ViaMultihop, MinTTL: c.RxTTL}
	return engine.Spec{Send: s.wrap(source, bfd.PortMultihop, vrf.Index), Accept: accept}, nil
}

func (s *ipSession) resolveSingleHop() (engine.Spec, error) {
	c := s.config
	iface, err := s.env.Routes.InterfaceIn(c.VRF, c.Interface)
	if err != nil {
		return engine.Spec{}, err
	}
	source, err := s.sourceOn(iface)
	if err != nil {
		return engine.Spec{}, err
	}
	peer := c.Dest
	if iface.PointToPoint {
		peer = frame.Unspecified(peer)
	}
	accept := engine.Accept{Key: engine.SingleHopKey(iface.Index, peer), Via: engine.ViaSingleHop, MinTTL: c.RxTTL}
	return engine.Spec{Send: s.wrap(source, bfd.PortSingleHop, iface.Index), Accept: accept}, nil
}

func (s *ipSession) wrap(source netip.Addr, port uint16, ifindex int32) frame.Wrapping {
	w := frame.Routed(netip.AddrPortFrom(source, s.Port()), netip.AddrPortFrom(s.config.Dest, port), ifindex)
	w.IP.TTL = s.config.TxTTL
	return w
}

// sourceOn picks a single-hop session's own address. Where an interface has none, the kernel
// offers the loopback's. That is right for an unnumbered link, and not for a multiaccess one
// that has lost its address (RFC 5881 §6). The loopback's is kept only until the link has its own.
func (s *ipSession) sourceOn(iface frame.Interface) (netip.Addr, error) {
	c, routes := s.config, s.env.Routes
	if c.Source.IsValid() {
		return s.PickSource(c.Source, nil)
	}
	suitable := slices.DeleteFunc(slices.Clone(routes.Addresses(iface.Index)), func(own netip.Addr) bool {
		return own.Is4() != c.Dest.Is4() || own.IsLinkLocalUnicast() != c.Dest.IsLinkLocalUnicast()
	})
	if len(suitable) == 0 && s.linkAddress.IsValid() && !iface.PointToPoint {
		return netip.Addr{}, fmt.Errorf("interface %q has lost its address %v", c.Interface, s.linkAddress)
	}
	if !s.Up() || !slices.Contains(suitable, s.LastSource()) {
		source, err := routes.Source(c.Dest, iface.Index)
		if err != nil {
			return source, err
		}
		s.SetSource(source)
	}
	if slices.Contains(suitable, s.LastSource()) {
		s.linkAddress = s.LastSource()
	}
	return s.LastSource(), nil
}

func (s *ipSession) React(before engine.Report) {
	if s.Reenabled(&before) {
		s.StartWithin(session.StartTime)
	}
}

func (s *ipSession) Describe(out *status.Status) {
	out.RemoteAddress, out.Interface, out.Keys = s.config.Dest, s.config.Interface, s.config.Keys
	if r := s.Report(); errors.Is(r.Refused, drop.WrongEncapsulation) && (out.Reason == bus.NoAnswer || out.Reason == bus.Timeout) {
		out.Detail = cmp.Or(wrongPorts[r.RefusedVia], out.Detail)
	}
}

// wrongPorts explains packets that come from the peer in the other kind's way.
var wrongPorts = map[engine.Via]string{
	engine.ViaSingleHop: "the peer sends to port 3784, as for a single hop, and a multihop session needs port 4784",
	engine.ViaMultihop:  "the peer sends to port 4784, as for multihop, and a single-hop session needs port 3784",
}

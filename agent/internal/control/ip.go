package control

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// patience is how long a new session may take to come Up before it is said to
// have failed. A peer that is not Up sends once a second.
const patience = 4 * time.Second

// ipSession is a single-hop (RFC 5881) or multihop (RFC 5883) session.
type ipSession struct {
	end
	config *spec.IP
	// linkAddress is the last of its interface's own addresses that it has sent from.
	linkAddress netip.Addr
}

func (p *Plane) applyIP(old, wanted map[string]*spec.IP) {
	changed := spec.Changed(old, wanted)
	for _, name := range changed {
		if wanted[name] == nil {
			p.ip[name].close()
			delete(p.ip, name)
		}
	}
	for _, name := range changed {
		switch s, config := p.ip[name], wanted[name]; {
		case config == nil:
		case s == nil:
			p.ip[name] = p.startIP(name, config)
		default:
			s.config, s.params = config, &config.Params
			s.refresh()
		}
	}
}

func (p *Plane) startIP(name string, config *spec.IP) *ipSession {
	s := &ipSession{config: config, end: end{params: &config.Params}}
	id := bus.Session{Kind: bus.IPSingleHop, Name: name}
	if config.Multihop() {
		id.Kind = bus.IPMultihop
	}
	s.start(p, s, fsm.Active, id)
	s.bePatient(patience)
	return s
}

func (s *ipSession) resolve() (engine.Spec, error) {
	if s.config.Multihop() {
		return s.resolveMultihop()
	}
	return s.resolveSingleHop()
}

func (s *ipSession) resolveMultihop() (engine.Spec, error) {
	c := s.config
	vrf, err := s.plane.vrfNamed(c.VRF, c.Source)
	if err != nil {
		return engine.Spec{}, err
	}
	if c.VRF != "" && !s.plane.owns(vrf, c.Source) {
		return engine.Spec{}, fmt.Errorf("%v is not an address of VRF %q", c.Source, c.VRF)
	}
	source, err := s.source(c.Source, nil)
	if err != nil {
		return engine.Spec{}, err
	}
	accept := engine.Accept{Key: engine.MultihopKey(vrf.Index, c.Source, c.Dest), Via: engine.ViaMultihop, MinTTL: c.RxTTL}
	return engine.Spec{Send: s.wrap(source, bfd.PortMultihop, vrf.Index), Accept: accept}, nil
}

func (s *ipSession) resolveSingleHop() (engine.Spec, error) {
	c := s.config
	iface, err := s.plane.interfaceIn(c.VRF, c.Interface)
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
	w := frame.Routed(netip.AddrPortFrom(source, s.port), netip.AddrPortFrom(s.config.Dest, port), ifindex)
	w.IP.TTL = s.config.TxTTL
	return w
}

// sourceOn picks a single-hop session's own address. Where an interface has none, the kernel
// offers the loopback's. That is right for an unnumbered link, and not for a multiaccess one
// that has lost its address (RFC 5881 §6). A borrowed address is kept only until there is a better.
func (s *ipSession) sourceOn(iface frame.Interface) (netip.Addr, error) {
	c, network := s.config, s.plane.Network
	if c.Source.IsValid() {
		return s.source(c.Source, nil)
	}
	suitable := slices.DeleteFunc(slices.Clone(network.Addresses(iface.Index)), func(own netip.Addr) bool {
		return own.Is4() != c.Dest.Is4() || own.IsLinkLocalUnicast() != c.Dest.IsLinkLocalUnicast()
	})
	if len(suitable) == 0 && s.linkAddress.IsValid() && !iface.PointToPoint {
		return netip.Addr{}, fmt.Errorf("interface %q has lost its address %v", c.Interface, s.linkAddress)
	}
	if !s.up() || !slices.Contains(suitable, s.own) {
		source, err := network.Source(c.Dest, iface.Index)
		if err != nil {
			return source, err
		}
		s.own = source
	}
	if slices.Contains(suitable, s.own) {
		s.linkAddress = s.own
	}
	return s.own, nil
}

func (s *ipSession) react(before engine.Report) {
	if s.reenabled(&before) {
		s.bePatient(patience)
	}
}

func (s *ipSession) describe(status *Status) {
	status.RemoteAddress, status.Interface, status.IPKeys = s.config.Dest, s.config.Interface, s.config.Keys
	if errors.Is(s.report.Refused, drop.WrongEncapsulation) && (status.Reason == bus.NoAnswer || status.Reason == bus.Timeout) {
		status.Detail = cmp.Or(wrongPorts[s.report.RefusedVia], status.Detail)
	}
}

// wrongPorts explains packets that come from the peer in the other kind's way.
var wrongPorts = map[engine.Via]string{
	engine.ViaSingleHop: "the peer sends to port 3784, as for a single hop, and a multihop session needs port 4784",
	engine.ViaMultihop:  "the peer sends to port 4784, as for multihop, and a single-hop session needs port 3784",
}

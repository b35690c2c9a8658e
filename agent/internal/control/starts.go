package control

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// starts indexes the LSPs that start here. Of several that look alike, a
// return-path comes before an ingress's, and then the first name.
type starts struct {
	byFEC    map[lspping.FEC]*spec.LSP
	byLabels map[string]*spec.LSP
	byTop    map[mpls.Label]*spec.LSP
	// routed are those whose labels are the kernel's.
	routed []*spec.LSP
}

func (p *Plane) lsps() *starts {
	if p.starts != nil {
		return p.starts
	}
	p.starts = &starts{map[lspping.FEC]*spec.LSP{}, map[string]*spec.LSP{}, map[mpls.Label]*spec.LSP{}, nil}
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(p.config.Ingress))) {
		p.starts.add(&p.config.Ingress[name].LSP)
	}
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(p.config.Returns))) {
		p.starts.add(p.config.Returns[name])
	}
	return p.starts
}

func (s *starts) add(l *spec.LSP) {
	s.byFEC[l.FEC], s.byLabels[l.Labels] = l, l
	if tunnel := lspping.TunnelOf(l.FEC); tunnel != nil {
		s.byFEC[tunnel] = l
	}
	if l.Unresolved() {
		s.routed = append(s.routed, l)
	}
	if len(l.Push.Labels) > 0 {
		s.byTop[l.Push.Labels[0]] = l
	}
}

// named returns the LSP that a FEC stands for, or nil.
func (s *starts) named(fec lspping.FEC) *spec.LSP {
	for _, spelling := range lspping.Spellings(fec) {
		if l := s.byFEC[spelling]; l != nil {
			return l
		}
	}
	return nil
}

// enter finds the first way into an LSP, and resolves it.
func (p *Plane) enter(l *spec.LSP) (way spec.Path, next frame.Neighbour, err error) {
	if way, err = p.entrance(l); err == nil {
		next, err = p.nextHop(&way)
	}
	return way, next, err
}

// nextHop resolves the way into an LSP.
func (p *Plane) nextHop(path *spec.Path) (frame.Neighbour, error) {
	if !path.InUDP {
		return p.Network.Neighbour(path.Interface, path.NextHop)
	}
	var iface frame.Interface
	var err error
	if path.Interface != "" {
		if iface, err = p.Network.Interface(path.Interface); err != nil {
			return frame.Neighbour{}, err
		}
	}
	from, err := p.Network.Source(path.NextHop, iface.Index)
	return frame.Neighbour{Ifindex: iface.Index, TunnelFrom: from, TunnelTo: path.NextHop}, err
}

// loopback returns the first routable address of a family that lo has, if any.
func (p *Plane) loopback(ipv6 bool) netip.Addr {
	const lo = 1 // That is its index in every namespace.
	for _, addr := range p.Network.Addresses(lo) {
		if addr.IsGlobalUnicast() && addr.Is6() == ipv6 {
			return addr
		}
	}
	return netip.Addr{}
}

// chooseSource finds an address that an LSP's egress can be expected to reach. A route
// may move off any link, so an LSP that follows one prefers the loopback's.
func (p *Plane) chooseSource(l *spec.LSP, next frame.Neighbour) (netip.Addr, error) {
	if own := p.loopback(l.IPv6); l.Table != 0 && own.IsValid() {
		return own, nil
	}
	for _, towards := range []struct {
		addr    netip.Addr
		ifindex int32
	}{{l.FEC.Address(), 0}, {l.NextHop, next.Ifindex}} {
		if !towards.addr.IsValid() || towards.addr.Is6() != l.IPv6 {
			continue
		}
		if source, err := p.Network.Source(towards.addr, towards.ifindex); err == nil && source.IsGlobalUnicast() {
			return source, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("no routable source address leads to %v: set source-addr", l.FEC)
}

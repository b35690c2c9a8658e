package control

import (
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
)

// entrance returns the first way into an LSP.
func (p *Plane) entrance(l *spec.LSP) (spec.Path, error) {
	if !l.Unresolved() {
		return l.Path, nil
	}
	ways, err := p.ways(l)
	if err != nil {
		return spec.Path{}, err
	}
	return ways[0], nil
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

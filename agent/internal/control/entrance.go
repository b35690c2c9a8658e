package control

import (
	"cmp"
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
	vrf, err := p.vrfOf(path, netip.Addr{})
	if err != nil {
		return frame.Neighbour{}, err
	}
	if !path.InUDP {
		return p.Network.Neighbour(vrf, path.Interface, path.NextHop)
	}
	through := frame.Interface{Index: vrf.Index}
	if path.Interface != "" {
		if through, err = p.Network.Interface(path.Interface); err != nil {
			return frame.Neighbour{}, err
		}
	}
	from, err := p.Network.Source(path.NextHop, through.Index)
	return frame.Neighbour{Ifindex: through.Index, TunnelFrom: from, TunnelTo: path.NextHop}, err
}

// routableOn returns the first routable address of a family that an interface has, if any.
func (p *Plane) routableOn(ifindex int32, ipv6 bool) netip.Addr {
	for _, addr := range p.Network.Addresses(ifindex) {
		if addr.IsGlobalUnicast() && addr.Is6() == ipv6 {
			return addr
		}
	}
	return netip.Addr{}
}

// loopback returns the address of a VRF's loopback, if any. That is lo, or the VRF's own interface.
func (p *Plane) loopback(vrf frame.VRF, ipv6 bool) netip.Addr {
	const lo = 1 // That is its index in every namespace.
	return p.routableOn(cmp.Or(vrf.Index, lo), ipv6)
}

// addressFor returns an interface's own address, or else the one that it borrows.
func (p *Plane) addressFor(ifindex int32, ipv6 bool) netip.Addr {
	return cmp.Or(p.routableOn(ifindex, ipv6), p.loopback(p.Network.VRFOf(ifindex), ipv6))
}

// chooseSource finds an address that an LSP's egress can be expected to reach, in the VRF of
// the LSP's link. A route may move off any link, so an LSP that follows one prefers the loopback's.
func (p *Plane) chooseSource(l *spec.LSP, next frame.Neighbour) (netip.Addr, error) {
	vrf := p.Network.VRFOf(next.Ifindex)
	if l.Table != 0 {
		if own := p.loopback(vrf, l.IPv6); own.IsValid() {
			return own, nil
		}
	}
	for _, towards := range []struct {
		addr    netip.Addr
		ifindex int32
	}{{l.FEC.Address(), vrf.Index}, {l.NextHop, next.Ifindex}} {
		if !towards.addr.IsValid() || towards.addr.Is6() != l.IPv6 {
			continue
		}
		if source, err := p.Network.Source(towards.addr, towards.ifindex); err == nil && source.IsGlobalUnicast() {
			return source, nil
		}
	}
	if own := p.addressFor(next.Ifindex, l.IPv6); own.IsValid() && !l.NextHop.IsValid() {
		return own, nil
	}
	return netip.Addr{}, fmt.Errorf("no routable source address leads to %v: set source-addr", l.FEC)
}

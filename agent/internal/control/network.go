package control

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Network is what the kernel knows about the router's surroundings. Package netstate
// describes its methods.
type Network interface {
	// Follow calls changed whenever Refresh may have news, until ctx ends.
	Follow(ctx context.Context, changed func())
	Refresh() error
	// Tracker knows who has asked the questions below, and so whom a Refresh concerns.
	Tracker() *watch.Tracker

	Interface(name string) (frame.Interface, error)
	MTU(ifindex int32) int
	Neighbour(vrf frame.VRF, iface string, addr netip.Addr) (frame.Neighbour, error)

	Addresses(ifindex int32) []netip.Addr
	IsLocal(addr netip.Addr) bool
	Owns(vrf frame.VRF, prefix netip.Prefix) bool

	VRF(name string) (frame.VRF, error)
	VRFOf(ifindex int32) frame.VRF
	VRFWith(addr netip.Addr) frame.VRF
	VRFBeside(addr netip.Addr) frame.VRF

	Source(dst netip.Addr, ifindex int32) (netip.Addr, error)
	Detour(frame.Flow) (frame.Shortcut, error)
	Shortcut(frame.Flow) frame.Shortcut
	Route(table uint32, prefix netip.Prefix) ([]frame.Hop, error)

	HasMPLS() bool
	Switched(mpls.Label) []frame.Hop
	Signalling(table uint32, prefix netip.Prefix, h frame.Hop) frame.Signalling

	// The tracker does not know who has asked for these.
	StackChanges() uint64
	VRFs() map[int32]int32
	Labels() *frame.LabelTable
}

// networkChanged looks only at what has depended on an answer that is now another.
func (p *Plane) networkChanged() {
	p.mu.Lock()
	defer p.mu.Unlock()
	stackChanges := p.Network.StackChanges()
	if err := p.Network.Refresh(); err != nil {
		p.Log.Error("cannot follow the kernel's network state", "error", err)
		return
	}
	if p.stopping() {
		return
	}
	if p.Network.StackChanges() != stackChanges {
		p.Engine.CheckStack()
	}
	p.applyLocal(p.config)
	due := p.Network.Tracker().Due()
	for _, owner := range due { // Routes go first, since they move their sessions.
		if r, ok := owner.(*route); ok {
			p.applyRoute(r.name, r.entry)
		}
	}
	for _, owner := range due {
		switch owner := owner.(type) {
		case *end:
			owner.refresh()
		case *Plane:
			p.readyReturns()
		}
	}
	if len(due) > 0 {
		p.announce()
	}
}

// vrfNamed returns the VRF that a config names, or else the only one that has the address.
func (p *Plane) vrfNamed(name string, own netip.Addr) (frame.VRF, error) {
	if name != "" {
		return p.Network.VRF(name)
	}
	return p.Network.VRFWith(own), nil
}

// vrfOf returns the VRF in which a path's next hop or route is looked for. Where the config
// names none, the interface or the addresses tell.
func (p *Plane) vrfOf(path *spec.Path, source netip.Addr) (frame.VRF, error) {
	switch {
	case path.Interface != "":
		iface, err := p.interfaceIn(path.VRF, path.Interface)
		return p.Network.VRFOf(iface.Index), err
	case path.VRF != "":
		return p.Network.VRF(path.VRF)
	case path.NextHop.IsValid():
		return p.Network.VRFBeside(path.NextHop), nil
	}
	return p.Network.VRFWith(source), nil
}

// interfaceIn looks up an interface, which must be in the VRF if one is named.
func (p *Plane) interfaceIn(vrfName, name string) (frame.Interface, error) {
	if vrfName == "" {
		return p.Network.Interface(name)
	}
	vrf, err := p.Network.VRF(vrfName)
	if err != nil {
		return frame.Interface{}, err
	}
	iface, err := p.Network.Interface(name)
	if err == nil && p.Network.VRFOf(iface.Index) != vrf {
		err = fmt.Errorf("interface %q is not in VRF %q", name, vrfName)
	}
	return iface, err
}

// owns reports whether an address is one of the router's own in a VRF.
func (p *Plane) owns(vrf frame.VRF, addr netip.Addr) bool {
	return p.Network.Owns(vrf, netip.PrefixFrom(addr, addr.BitLen()))
}

// tableOf returns a VRF's routing table.
func tableOf(vrf frame.VRF) uint32 {
	if vrf.Index == 0 {
		return spec.MainTable
	}
	return vrf.Table
}

// followRules sends routed packets where the router's policy rules say. The kernel does
// that itself, but for the rules that select by port.
func (p *Plane) followRules(w *frame.Wrapping) error {
	if !w.Routed() || w.Exit.To != "" {
		return nil
	}
	detour, err := p.Network.Detour(w.Flow())
	if detour != (frame.Shortcut{}) {
		w.Exit, w.RouteLabels = detour.Exit, detour.Labels
	}
	return err
}

// route completes the wrapping of a session's routed packets. With the shortcut, the
// kernel's program can send them too. On an error the wrapping leads nowhere.
func (p *Plane) route(w *frame.Wrapping) error {
	if !w.Routed() || w.Exit.To != "" {
		return nil
	}
	flow := w.Flow()
	if err := p.followRules(w); err != nil {
		*w = frame.Wrapping{}
		return err
	}
	if w.Routed() && p.Engine.UsesKernel() {
		w.Shortcut = p.Network.Shortcut(flow)
	}
	return nil
}

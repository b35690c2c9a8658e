// Package routing answers the questions that every kind of session has for the router's
// tables: which VRF, which next hop, which labels and which source address.
package routing

import (
	"context"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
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
	Loopbacks(frame.VRF) []netip.Addr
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
	InterfaceName(ifindex int32) string
	StackChanges() uint64
	VRFs() map[int32]int32
	Labels() *frame.LabelTable
}

// Follower is the owner of a watcher that is no session's. When an answer that it has read
// changes, it is called before the sessions are refreshed, since it may move them.
type Follower func()

// Resolver sets a config against the Network. It has no state of its own.
type Resolver struct {
	Network
}

// FollowRules sends routed packets where the router's policy rules say. The kernel does
// that itself, but for the rules that select by port.
func (r Resolver) FollowRules(w *frame.Wrapping) error {
	if !w.Routed() || w.Exit.To != "" {
		return nil
	}
	detour, err := r.Detour(w.Flow())
	if detour != (frame.Shortcut{}) {
		w.Exit, w.RouteLabels = detour.Exit, detour.Labels
	}
	return err
}

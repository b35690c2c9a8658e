package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// network has the interfaces eth1 to eth9, and the point-to-point ppp9.
type network struct {
	id      byte
	changed chan struct{}
	// broken takes every interface down, and unnumbered the addresses away.
	broken, unnumbered bool
	// renumbered replaces 192.0.2.n with 203.0.113.n.
	renumbered bool
	// down names one interface that is.
	down string
	// mtu, if set, is that of every interface.
	mtu int
	// circuit is the state of ac0.
	circuit bus.Circuit
	// routes are by table, and labels is nil for a kernel without MPLS.
	routes     map[uint32]map[netip.Prefix][]frame.Hop
	labels     *frame.LabelTable
	signalling frame.Signalling
	// ruleFor is the destination port that a policy rule sends by ruleInterface.
	ruleFor uint16
	// vrf, if it has an index, holds every address, and every interface unless outsideVRF is set.
	outsideVRF bool
	vrf        frame.VRF
	// Every answer is one fact, so whoever has asked anything is due after any change.
	tracker watch.Tracker
	all     watch.Fact
}

func (r *router) changeNetwork(change func(*network)) {
	r.mu.Lock()
	change(r.network)
	r.mu.Unlock()
	r.network.changed <- struct{}{}
}

func (n *network) Follow(ctx context.Context, changed func()) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.changed:
			changed()
		}
	}
}

func (n *network) Refresh() error {
	n.tracker.Change(&n.all)
	return nil
}

func (n *network) Tracker() *watch.Tracker { return &n.tracker }

func (n *network) Interface(name string) (frame.Interface, error) {
	n.tracker.Read(&n.all)
	if n.broken || name == "ac0" && n.circuit == bus.CircuitDown {
		return frame.Interface{}, errors.New("the interface is down")
	}
	if name == "ac0" || name == "" {
		return frame.Interface{Dormant: n.circuit == bus.CircuitDormant}, nil
	}
	iface := frame.Interface{Index: int32(name[3] - '0'), PointToPoint: name == "ppp9", IPOnly: name == "vti8"}
	if name == "mem6" {
		iface.MemberOf = "bond0"
	}
	if strings.HasPrefix(name, "eth") {
		iface.MAC = frame.MAC{2, 0, 0, 0, name[3], n.id}
	}
	return iface, nil
}

func (n *network) Neighbour(_ frame.VRF, name string, next netip.Addr) (frame.Neighbour, error) {
	if name != "" && name == n.down {
		return frame.Neighbour{}, errors.New("the interface is down")
	}
	iface, err := n.Interface("eth1")
	return frame.Neighbour{Ifindex: iface.Index, To: frame.Address([]byte{next.As16()[15]})}, err
}

func (n *network) Source(dst netip.Addr, _ int32) (netip.Addr, error) {
	n.tracker.Read(&n.all)
	switch {
	case dst.Is4() && n.renumbered:
		return addr(fmt.Sprintf("203.0.113.%d", n.id)), nil
	case dst.Is4():
		return addr(fmt.Sprintf("192.0.2.%d", n.id)), nil
	case dst.IsLinkLocalUnicast():
		return addr(fmt.Sprintf("fe80::%x", n.id)), nil
	}
	return addr(fmt.Sprintf("2001:db8::%x", n.id)), nil
}

// Addresses numbers interface i of router n 198.18.i.n.
func (n *network) Addresses(ifindex int32) []netip.Addr {
	n.tracker.Read(&n.all)
	return []netip.Addr{addr(fmt.Sprintf("198.18.%d.%d", ifindex, n.id))}
}

func (n *network) Loopbacks(frame.VRF) []netip.Addr { return n.Addresses(1) }

// shortcut marks the frames that take one. They arrive as if they had been routed.
var shortcut = frame.MAC{0xff}

func (n *network) Shortcut(f frame.Flow) frame.Shortcut {
	return frame.ShortcutTo(f.From, nil, frame.Neighbour{Ifindex: f.Ifindex, From: shortcut})
}

func (n *network) InterfaceName(ifindex int32) string {
	return [...]string{"", "eth1", "eth2", "eth3", "eth4", "eth5", "eth6", "eth7", "eth8", "eth9"}[ifindex]
}

func (n *network) MTU(int32) int { return cmp.Or(n.mtu, 1500) }

func (n *network) IsLocal(a netip.Addr) bool {
	n.tracker.Read(&n.all)
	gone := n.unnumbered || n.renumbered && a == netip.AddrFrom4([4]byte{192, 0, 2, n.id})
	return a.IsValid() && a.As16()[15] == n.id && !gone
}

func (n *network) Owns(vrf frame.VRF, p netip.Prefix) bool {
	return vrf == n.vrf && p.IsSingleIP() && n.IsLocal(p.Addr())
}

func (n *network) Route(table uint32, p netip.Prefix) ([]frame.Hop, error) {
	n.tracker.Read(&n.all)
	return n.routes[table][p], nil
}

func (n *network) Labels() *frame.LabelTable { return n.labels }

func (n *network) HasMPLS() bool {
	n.tracker.Read(&n.all)
	return n.labels != nil
}

func (n *network) Switched(label mpls.Label) []frame.Hop {
	n.tracker.Read(&n.all)
	return n.labels.Hops(label)
}

func (n *network) Signalling(uint32, netip.Prefix, frame.Hop) frame.Signalling { return n.signalling }

func (n *network) Detour(f frame.Flow) (frame.Shortcut, error) {
	n.tracker.Read(&n.all)
	if n.ruleFor != 0 && n.ruleFor == f.ToPort {
		return frame.Shortcut{Exit: frame.Exit{Ifindex: ruleInterface, To: frame.Address(f.To.AsSlice())}}, nil
	}
	return frame.Shortcut{}, nil
}

const ruleInterface = 7

func (n *network) VRF(name string) (frame.VRF, error) {
	n.tracker.Read(&n.all)
	if name != n.vrf.Name {
		return frame.VRF{}, fmt.Errorf("VRF %q does not exist", name)
	}
	return n.vrf, nil
}

func (n *network) VRFOf(int32) frame.VRF {
	if n.outsideVRF {
		return frame.VRF{}
	}
	return n.vrf
}

func (n *network) VRFWith(netip.Addr) frame.VRF { return n.vrf }

func (n *network) VRFBeside(netip.Addr) frame.VRF { return n.vrf }

func (n *network) VRFs() map[int32]int32 { return nil }

func (n *network) StackChanges() uint64 { return 0 }

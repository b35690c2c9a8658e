package rig

import (
	"fmt"

	"github.com/vishvananda/netlink"
)

// Connect joins two nodes with a veth pair, and waits until it carries frames.
func Connect(a *Node, aInterface string, z *Node, zInterface string) {
	t := a.t
	t.Helper()
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.PeerName, veth.PeerNamespace = aInterface, zInterface, netlink.NsFd(z.namespace)
	Check(t, a.netlink.LinkAdd(veth))
	Check(t, a.netlink.LinkSetUp(a.link(aInterface)))
	Check(t, z.netlink.LinkSetUp(z.link(zInterface)))
	a.awaitCarrier(aInterface)
	z.awaitCarrier(zInterface)
}

func (n *Node) awaitCarrier(iface string) {
	n.t.Helper()
	Eventually(n.t, func() error {
		if state := n.link(iface).Attrs().OperState; state != netlink.OperUp {
			return fmt.Errorf("interface %s of %s is %v", iface, n.Name, state)
		}
		return nil
	})
}

// Wire is a link that can fail silently. It is a bridge in a namespace of its
// own, so neither end loses its carrier or is told of a frame that was dropped.
type Wire struct{ middle *Node }

// NewWire joins two nodes as Connect does, but with a link that can be cut.
func NewWire(a *Node, aInterface string, z *Node, zInterface string) *Wire {
	t := a.t
	t.Helper()
	m := NewNode(t, "wire")
	m.Sysctl("net/ipv6/conf/default/disable_ipv6", "1") // It has nothing to say of its own.
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
	bridge.Name = "bridge"
	Check(t, m.netlink.LinkAdd(bridge))
	Check(t, m.netlink.LinkSetUp(bridge))
	Connect(a, aInterface, m, "to-a")
	Connect(z, zInterface, m, "to-z")
	Check(t, m.netlink.LinkSetMaster(m.link("to-a"), bridge))
	w := &Wire{m}
	w.Heal()
	return w
}

// Cut drops all frames, both ways.
func (w *Wire) Cut() {
	m := w.middle
	m.t.Helper()
	Check(m.t, m.netlink.LinkSetNoMaster(m.link("to-z")))
}

// CutToA drops the frames that z sends, until the function that it returns is called.
func (w *Wire) CutToA() (heal func()) {
	w.middle.t.Helper()
	return w.middle.Mute("to-a")
}

// Heal undoes Cut.
func (w *Wire) Heal() {
	m := w.middle
	m.t.Helper()
	Check(m.t, m.netlink.LinkSetMaster(m.link("to-z"), m.link("bridge")))
}

// Unplug takes the carrier from both ends.
func (w *Wire) Unplug() {
	m := w.middle
	m.t.Helper()
	Check(m.t, m.netlink.LinkSetDown(m.link("to-a")))
	Check(m.t, m.netlink.LinkSetDown(m.link("to-z")))
}

// Plug undoes Unplug.
func (w *Wire) Plug() {
	m := w.middle
	m.t.Helper()
	Check(m.t, m.netlink.LinkSetUp(m.link("to-a")))
	Check(m.t, m.netlink.LinkSetUp(m.link("to-z")))
}

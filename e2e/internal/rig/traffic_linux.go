package rig

import "github.com/vishvananda/netlink"

// Sent returns how many frames an interface has sent.
func (n *Node) Sent(iface string) uint64 {
	n.t.Helper()
	return n.link(iface).Attrs().Statistics.TxPackets
}

// Mute drops all that an interface would send, by a queue that has no room.
func (n *Node) Mute(iface string) (undo func()) {
	n.t.Helper()
	queue := &netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: n.link(iface).Attrs().Index, Parent: netlink.HANDLE_ROOT}, Rate: 1000, Buffer: 100_000, Limit: 1,
	}
	Check(n.t, n.netlink.QdiscAdd(queue))
	return func() {
		n.t.Helper()
		Check(n.t, n.netlink.QdiscDel(queue))
	}
}

package rig

import (
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Script runs shell commands in the node, all of which must succeed, and returns their output.
func (n *Node) Script(format string, args ...any) string {
	n.t.Helper()
	out, err := n.Run(n.Command("sh", "-ec", fmt.Sprintf(format, args...)))
	Check(n.t, err)
	return out
}

// FlushConntrack makes the node forget its flows, so that NAT rules apply to them afresh.
func (n *Node) FlushConntrack() {
	n.t.Helper()
	handle, err := netlink.NewHandleAt(n.namespace, unix.NETLINK_NETFILTER)
	Check(n.t, err)
	defer handle.Close()
	Check(n.t, handle.ConntrackTableFlush(netlink.ConntrackTable))
}

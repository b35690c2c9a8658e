package lsp

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

const mainTable = 254

// checkKernel refuses what an agent cannot do with labels from the kernel's route.
func (d *draft) checkKernel() error {
	_, routed := lspping.PrefixOf(d.fec)
	switch {
	case d.in.Labels != nil && d.in.GetTable() != mainTable: // A client may spell the default out.
		return d.ref.Refuse("table", "it says where to find the labels, and those are given; leave one of them out")
	case !d.Kernel:
		return nil
	case !routed:
		return d.ref.Refuse("", "it has no labels, and the kernel has them only for an ldp, bgp, generic or sr-prefix FEC; "+
			"give those that %q pushes, or implicit-null", d.Ingress)
	}
	for _, leaf := range [...]string{"outer-fecs", "mpls-in-udp", "entropy-label"} {
		if given := d.node.Child(leaf); given != nil && given.Value() != "false" {
			return d.ref.Refuse(leaf, "it does not go with labels from the kernel; give labels")
		}
	}
	return nil
}

// routedNextHop returns the far address of the first hop, if the kernel's route is
// likely to have it. An IPv6 IGP uses link-local ones, so the interface is surer.
func (d *draft) routedNextHop() netip.Addr {
	far := d.far.Address
	if far.Is6() != d.ipv6 || far.Is6() && !far.IsLinkLocalUnicast() && (d.iface != "" || d.near.Interface != "") {
		return netip.Addr{}
	}
	return far
}

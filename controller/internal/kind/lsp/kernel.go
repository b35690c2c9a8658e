package lsp

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// checkKernel refuses what an agent cannot do with labels from the kernel's route.
func (d *draft) checkKernel() error {
	switch {
	case d.in.Labels != nil:
		return rules.Table(d.at, d.in.GetTable())
	case d.Kernel:
		return rules.KernelLabels(d.at, d.node, d.fec)
	}
	return nil
}

// findRoute notes which of the kernel's routes has the labels, as an agent names it in its reports.
func (d *draft) findRoute() error {
	if !d.Kernel {
		return nil
	}
	d.Route.Prefix, _ = lspping.PrefixOf(d.fec)
	if table := d.in.GetTable(); table != rules.MainTable {
		d.Route.Table = table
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

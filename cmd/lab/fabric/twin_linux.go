package fabric

import (
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// NewSwitchNamespace makes a namespace for a label switch that serves all routers.
// Its interfaces send nothing of their own accord.
func NewSwitchNamespace() (*Namespace, error) {
	ns, err := newNamespace()
	if err != nil {
		return nil, err
	}
	return ns, ns.Do(func() error {
		return setSysctls(sysctl{"ipv4/ip_forward", "0"}, sysctl{"ipv6/conf/default/disable_ipv6", "1"})
	})
}

// AddTwin makes an interface in ns that acts for one of a node's: it receives a
// copy of each labelled frame that arrives there, and what it sends leaves there.
func (f *Fabric) AddTwin(node, iface string, ns *Namespace, name string) error {
	err := f.Namespaces[node].Do(func() error {
		original, err := netlink.LinkByName(iface)
		if err != nil {
			return err
		}
		cable, err := addCable(ns, name)
		if err != nil {
			return err
		}
		mirror := netlink.NewMirredAction(cable.Attrs().Index)
		mirror.MirredAction, mirror.Action = netlink.TCA_EGRESS_MIRROR, netlink.TC_ACT_PIPE
		if err := onArrival(original, unix.ETH_P_MPLS_UC, mirror); err != nil {
			return err
		}
		return onArrival(cable, unix.ETH_P_ALL, netlink.NewMirredAction(original.Attrs().Index))
	})
	if err != nil {
		return fmt.Errorf("node %q: join interface %q to the label switch: %w", node, iface, err)
	}
	return ns.Do(func() error { _, err := bringUp(name); return err })
}

// addCable makes a veth pair from the thread's namespace to an interface in ns,
// and returns the near end.
func addCable(ns *Namespace, peer string) (netlink.Link, error) {
	attrs := netlink.NewLinkAttrs()
	for i := 0; attrs.Name == ""; i++ { // The intent may have taken any name.
		if _, err := netlink.LinkByName(fmt.Sprint("switch", i)); err != nil {
			attrs.Name = fmt.Sprint("switch", i)
		}
	}
	cable := netlink.NewVeth(attrs)
	cable.PeerName, cable.PeerNamespace = peer, netlink.NsFd(ns.file.Fd())
	if err := netlink.LinkAdd(cable); err != nil {
		return nil, missing("veth", err)
	}
	if err := setSysctls(sysctl{"ipv6/conf/" + attrs.Name + "/disable_ipv6", "1"}); err != nil {
		return nil, err
	}
	return bringUp(attrs.Name)
}

// onArrival applies an action to the frames of one protocol that a link receives.
func onArrival(link netlink.Link, protocol uint16, action netlink.Action) error {
	index := link.Attrs().Index
	if err := addIngressQdisc(index); err != nil {
		return err
	}
	return netlink.FilterAdd(&netlink.U32{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: index, Parent: ingressQdisc, Priority: 1, Protocol: protocol},
		Actions:     []netlink.Action{action},
	})
}

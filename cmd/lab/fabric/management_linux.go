package fabric

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/pathpulse/pathpulse/cmd/lab/plan"
)

// uplink is the panel's end of a host's management interface.
type uplink struct {
	port     netlink.Link
	isolated bool
}

// addHosts makes a namespace for each server and router. Routers talk only to the
// servers and the supervisor.
func (f *Fabric) addHosts(t plan.Topology) error {
	servers := []netip.Addr{plan.SupervisorAddr}
	for _, s := range t.Servers() {
		servers = append(servers, s.Addr)
	}
	everyone := servers
	for _, node := range t.Nodes {
		everyone = append(everyone, node.Agent.Addr())
	}
	if err := f.preparePanel(everyone); err != nil {
		return fmt.Errorf("management network: %w", err)
	}
	for _, s := range t.Servers() {
		if err := f.addHost(s.Name, s.Addr, everyone); err != nil {
			return fmt.Errorf("%s: %w", s.Name, err)
		}
	}
	for _, node := range t.Nodes {
		if err := f.addHost(node.Name, node.Agent.Addr(), servers); err != nil {
			return fmt.Errorf("node %q: %w", node.Name, err)
		}
	}
	return nil
}

// preparePanel keeps this namespace from speaking or forwarding on the wires,
// and makes the management bridge.
func (f *Fabric) preparePanel(neighbours []netip.Addr) error {
	err := setSysctls(
		sysctl{"ipv4/ip_forward", "0"},
		sysctl{"ipv4/conf/all/arp_ignore", "1"},
		sysctl{"ipv6/conf/default/disable_ipv6", "1"},
	)
	if err != nil {
		return err
	}
	// Without an address of its own, a bridge changes it as ports are added.
	f.bridge = &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs()}
	f.bridge.Name, f.bridge.HardwareAddr = plan.ManagementInterface, managementMAC(plan.SupervisorAddr)
	if err := netlink.LinkAdd(f.bridge); err != nil {
		return missing("bridge", err)
	}
	return joinManagement(plan.SupervisorAddr, neighbours)
}

// addHost makes a namespace that is on the management network.
func (f *Fabric) addHost(name string, addr netip.Addr, neighbours []netip.Addr) error {
	ns, err := newNamespace()
	if err != nil {
		return err
	}
	f.Namespaces[name] = ns
	if err := ns.Do(func() error { return setSysctls(hostSysctls...) }); err != nil {
		return err
	}
	port, err := f.addPort(ns, plan.ManagementInterface, managementMAC(addr))
	if err != nil {
		return err
	}
	f.uplinks[name] = &uplink{port: port}
	if err := f.SetIsolated(name, false); err != nil {
		return err
	}
	return ns.Do(func() error {
		if err := setSysctls(sysctl{"ipv6/conf/" + plan.ManagementInterface + "/disable_ipv6", "1"}); err != nil {
			return err
		}
		return joinManagement(addr, neighbours)
	})
}

func managementMAC(addr netip.Addr) net.HardwareAddr {
	return append(net.HardwareAddr{2, 0xff}, addr.AsSlice()...)
}

// OnManagementNetwork reports whether the caller is in the namespace of one of a lab's hosts. A real
// router may have an interface of that name and subnet, but not with the MAC address that a lab derives.
func OnManagementNetwork() bool {
	link, err := netlink.LinkByName(plan.ManagementInterface)
	if err != nil {
		return false
	}
	addrs, _ := netlink.AddrList(link, netlink.FAMILY_V4) // With none, the answer is no.
	return slices.ContainsFunc(addrs, func(a netlink.Addr) bool {
		addr, _ := netip.AddrFromSlice(a.IP.To4())
		return plan.ManagementNet.Contains(addr) && slices.Equal(link.Attrs().HardwareAddr, managementMAC(addr))
	})
}

// joinManagement brings up loopback and management in the thread's namespace. The
// neighbours are permanent, or else a failure of ARP would give an isolation away.
func joinManagement(addr netip.Addr, neighbours []netip.Addr) error {
	if _, err := bringUp("lo"); err != nil {
		return err
	}
	link, err := bringUp(plan.ManagementInterface, netip.PrefixFrom(addr, plan.ManagementNet.Bits()))
	if err != nil {
		return err
	}
	for _, n := range neighbours {
		if n == addr {
			continue
		}
		entry := &netlink.Neigh{LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT, IP: n.AsSlice(), HardwareAddr: managementMAC(n)}
		if err := netlink.NeighSet(entry); err != nil {
			return fmt.Errorf("add neighbour %s: %w", n, err)
		}
	}
	return nil
}

// SetIsolated takes a host, which must exist, off the management bridge or puts it
// back. Its carrier stays up, and its frames end in the panel.
func (f *Fabric) SetIsolated(name string, isolated bool) error {
	u, master := f.uplinks[name], f.bridge.Index
	if isolated {
		master = 0
	}
	if err := netlink.LinkSetMasterByIndex(u.port, master); err != nil {
		return fmt.Errorf("change the ports of the management bridge: %w", err)
	}
	u.isolated = isolated
	return nil
}

// IsIsolated reports whether a host, which must exist, is off the management network.
func (f *Fabric) IsIsolated(name string) bool { return f.uplinks[name].isolated }

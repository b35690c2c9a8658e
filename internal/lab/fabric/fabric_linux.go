package fabric

import (
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/pathpulse/pathpulse/internal/lab/plan"
)

// Fabric is a built network. Its methods are not safe for concurrent use.
type Fabric struct {
	// Namespaces has one entry for each node, and one for plan.Controller.
	Namespaces map[string]*Namespace

	bridge *netlink.Bridge
	ports  int // interfaces made on the panel so far
	lanes  map[Direction]*lane
	// circuits holds the panel's end of each.
	circuits map[plan.Circuit]netlink.Link
}

// Build makes the network. It cleans up nothing when it fails: ending the
// process does.
func Build(t plan.Topology) (*Fabric, error) {
	f := &Fabric{Namespaces: map[string]*Namespace{}, lanes: map[Direction]*lane{}, circuits: map[plan.Circuit]netlink.Link{}}
	if err := f.preparePanel(); err != nil {
		return nil, fmt.Errorf("management network: %w", err)
	}
	if err := f.addHost(plan.Controller, plan.ControllerGNMI.Addr()); err != nil {
		return nil, fmt.Errorf("controller: %w", err)
	}
	for _, node := range t.Nodes {
		if err := f.addHost(node.Name, node.Agent.Addr()); err != nil {
			return nil, fmt.Errorf("node %q: %w", node.Name, err)
		}
	}
	for _, link := range t.Links {
		if err := f.addWire(link); err != nil {
			return nil, fmt.Errorf("link %q: %w", link.Name, err)
		}
	}
	for _, node := range t.Nodes {
		if err := f.Namespaces[node.Name].Do(func() error { return configureRouter(t, node) }); err != nil {
			return nil, fmt.Errorf("node %q: %w", node.Name, err)
		}
	}
	for _, c := range t.Circuits {
		if err := f.addCircuit(c); err != nil {
			return nil, fmt.Errorf("node %q: %w", c.Node, err)
		}
	}
	return f, nil
}

// preparePanel keeps this namespace from speaking or forwarding on the wires,
// and makes the management bridge.
func (f *Fabric) preparePanel() error {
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
	f.bridge.Name, f.bridge.HardwareAddr = plan.ManagementInterface, []byte{2, 0xff, 0, 0, 0, 1}
	if err := netlink.LinkAdd(f.bridge); err != nil {
		return missing("bridge", err)
	}
	return joinManagement(plan.SupervisorAddr)
}

// addHost makes a namespace that is on the management network.
func (f *Fabric) addHost(name string, addr netip.Addr) error {
	ns, err := newNamespace()
	if err != nil {
		return err
	}
	f.Namespaces[name] = ns
	if err := ns.Do(func() error { return setSysctls(hostSysctls...) }); err != nil {
		return err
	}
	port, err := f.addPort(ns, plan.ManagementInterface, nil)
	if err != nil {
		return err
	}
	if err := netlink.LinkSetMaster(port, f.bridge); err != nil {
		return fmt.Errorf("join the management bridge: %w", err)
	}
	return ns.Do(func() error {
		if err := setSysctls(sysctl{"ipv6/conf/" + plan.ManagementInterface + "/disable_ipv6", "1"}); err != nil {
			return err
		}
		return joinManagement(addr)
	})
}

// joinManagement brings up loopback and management in the thread's namespace.
func joinManagement(addr netip.Addr) error {
	if _, err := bringUp("lo"); err != nil {
		return err
	}
	_, err := bringUp(plan.ManagementInterface, netip.PrefixFrom(addr, plan.ManagementNet.Bits()))
	return err
}

// addPort makes a veth pair from the panel to an interface in ns, and returns
// the panel's end.
func (f *Fabric) addPort(ns *Namespace, name string, mac []byte) (netlink.Link, error) {
	f.ports++
	attrs := netlink.NewLinkAttrs()
	attrs.Name = fmt.Sprint("port", f.ports)
	port := netlink.NewVeth(attrs)
	port.PeerName, port.PeerHardwareAddr, port.PeerNamespace = name, mac, netlink.NsFd(ns.file.Fd())
	if err := netlink.LinkAdd(port); err != nil {
		return nil, missing("veth", err)
	}
	return bringUp(attrs.Name)
}

func missing(module string, err error) error {
	return fmt.Errorf("the kernel refused %[1]s: %[2]w; if it is a module, load it with \"sudo modprobe %[1]s\"", module, err)
}

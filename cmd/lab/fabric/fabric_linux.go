package fabric

import (
	"fmt"

	"github.com/vishvananda/netlink"

	"github.com/pathpulse/pathpulse/cmd/lab/plan"
)

// Fabric is a built network. Its methods are not safe for concurrent use.
type Fabric struct {
	// Namespaces has one entry for each node and each server.
	Namespaces map[string]*Namespace

	bridge  *netlink.Bridge
	ports   int                // interfaces made on the panel so far
	uplinks map[string]*uplink // by host
	lanes   map[Direction]*lane
	// circuits holds the panel's end of each.
	circuits map[plan.Circuit]netlink.Link
}

// Build makes the network. It cleans up nothing when it fails: ending the
// process does.
func Build(t plan.Topology) (*Fabric, error) {
	f := &Fabric{Namespaces: map[string]*Namespace{}, uplinks: map[string]*uplink{}, lanes: map[Direction]*lane{}, circuits: map[plan.Circuit]netlink.Link{}}
	if err := f.addHosts(t); err != nil {
		return nil, err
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

package plan

import (
	"net"
	"net/netip"
	"slices"
)

// Bounds on a lab. Each router is a process, and each link four interfaces.
const (
	MaxNodes = 100
	MaxLinks = 500
)

// Names that the lab keeps for itself.
const (
	// Controller is what lab commands call the controller, in place of a node.
	Controller = "controller"
	// ManagementInterface is every node's interface on the management network.
	ManagementInterface = "mgmt"
)

// The management network, and the supervisor's address on it.
var (
	ManagementNet  = netip.MustParsePrefix("198.19.0.0/16")
	SupervisorAddr = serverAddr(1)
)

// The ports of the servers on the management network.
const (
	GNMIPort    = 9339
	NETCONFPort = 830
	NATSPort    = 4222
)

// These are on a host's own loopback, since they have no login.
var (
	ControllerWeb = netip.MustParseAddrPort("127.0.0.1:9380")
	Metrics       = netip.MustParseAddrPort("127.0.0.1:9390")
)

// agentAddr is where the agent of the i-th node listens.
func agentAddr(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 19, 1, byte(i + 1)}), GNMIPort)
}

// Topology is the part of a lab that is fixed while it runs. Nodes and links
// are sorted by name.
type Topology struct {
	Nodes    []Node
	Links    []Link
	Circuits []Circuit
	// Without NATS nodes there is one controller, which embeds a server.
	Controllers, NATS []Server
}

// Circuit is the attachment circuit of a pseudowire.
type Circuit struct{ Node, Interface string }

// Node is a router.
type Node struct {
	Name      string
	Loopbacks []netip.Addr
	Agent     netip.AddrPort
}

// Link is a wire between two different routers.
type Link struct {
	Name string
	A, Z End
}

// End is where a link meets a router. It has an address of each family, though
// an intent names only one.
type End struct {
	Node       string
	Interface  string
	MAC        net.HardwareAddr
	IPv4, IPv6 netip.Addr
}

// Addr returns the end's address in the family of like.
func (e End) Addr(like netip.Addr) netip.Addr {
	if like.Is4() {
		return e.IPv4
	}
	return e.IPv6
}

// Hop is a link in one direction.
type Hop struct {
	Link     string
	From, To End
}

// Leaving returns the hop that leaves node by l, if l touches node.
func (l Link) Leaving(node string) (Hop, bool) {
	switch node {
	case l.A.Node:
		return Hop{Link: l.Name, From: l.A, To: l.Z}, true
	case l.Z.Node:
		return Hop{Link: l.Name, From: l.Z, To: l.A}, true
	}
	return Hop{}, false
}

// Link finds a link by name.
func (t Topology) Link(name string) (Link, bool) {
	i := slices.IndexFunc(t.Links, func(l Link) bool { return l.Name == name })
	if i < 0 {
		return Link{}, false
	}
	return t.Links[i], true
}

// Hops returns every way out of node.
func (t Topology) Hops(node string) []Hop {
	var hops []Hop
	for _, l := range t.Links {
		if hop, ok := l.Leaving(node); ok {
			hops = append(hops, hop)
		}
	}
	return hops
}

package plan

import (
	"net"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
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
	// NoAgent, as a node's agent in a lab's file, has the lab start none there.
	NoAgent = "none"
	// Unmanaged has it start one that the controller does not know of, to play another vendor's router.
	Unmanaged = "unmanaged"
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
	// Agent is on the management network. With NoAgent, nothing listens there.
	Agent   netip.AddrPort
	NoAgent bool
	// Unmanaged says that only the lab configures the agent.
	Unmanaged bool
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

// Graph returns the routers and their links, for working out paths. Each call builds it anew.
func (t Topology) Graph() *network.Topology {
	graph := network.NewTopology()
	for _, node := range t.Nodes {
		graph.SetNode(node.Name, node.Loopbacks)
	}
	for _, link := range t.Links {
		graph.SetLink(network.Link{
			Name: link.Name,
			A:    network.End{Node: link.A.Node, Interface: link.A.Interface},
			Z:    network.End{Node: link.Z.Node, Interface: link.Z.Interface},
		})
	}
	return graph
}

// Adjacency is a router's interface on a link, and that of its neighbour there.
type Adjacency struct {
	Link          string
	Local, Remote End
}

// At returns the link as a node sees it, if it has an end there.
func (l Link) At(node string) (Adjacency, bool) {
	switch node {
	case l.A.Node:
		return Adjacency{Link: l.Name, Local: l.A, Remote: l.Z}, true
	case l.Z.Node:
		return Adjacency{Link: l.Name, Local: l.Z, Remote: l.A}, true
	}
	return Adjacency{}, false
}

// Link finds a link by name.
func (t Topology) Link(name string) (Link, bool) {
	i := slices.IndexFunc(t.Links, func(l Link) bool { return l.Name == name })
	if i < 0 {
		return Link{}, false
	}
	return t.Links[i], true
}

// Adjacencies returns all of a node's, in order of link.
func (t Topology) Adjacencies(node string) []Adjacency {
	var all []Adjacency
	for _, l := range t.Links {
		if adjacency, ok := l.At(node); ok {
			all = append(all, adjacency)
		}
	}
	return all
}

package discovery

import (
	"net/netip"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// Evidence is what the network has said lately.
type Evidence struct {
	// Agents has those that have been heard, by node.
	Agents map[string]Agent
	// Routed has the addresses that some router has had a route to across the core.
	Routed map[netip.Addr]bool
	// Traces are those since the last record.
	Traces []Trace
	// Incomplete says that agents are about to report, so an unknown address may be one of theirs.
	Incomplete bool
}

// Agent is what an agent has said last.
type Agent struct {
	// Live says that it is heard now. Features count only then.
	Live     bool
	Features []bus.Feature
	// Interfaces is nil until it has reported them.
	Interfaces []bus.Interface
	// Labelled has the next hops that it has sent labelled packets to.
	Labelled map[NextHop]bool
	// New says that other routers have not had time to report their routes to it.
	New bool
	// Starting says that this run of the agent is so young that it may not have told yet which
	// interface leads to NATS. Its first report is made before it connects.
	Starting bool
	// Unsettled says that it has a new next hop, which a trace may be about to name.
	Unsettled bool
}

// NextHop is a neighbour on an interface.
type NextHop struct {
	Interface string
	Address   netip.Addr
}

// Trace is a traceroute from a node, with an answer for each TTL.
type Trace struct {
	From    string
	Answers []*probe.Answer
}

// FacesCore reports whether one of the agent's interfaces may carry LSPs, going by that interface alone.
func (a Agent) FacesCore(name string) bool {
	i := slices.IndexFunc(a.Interfaces, func(i bus.Interface) bool { return i.Name == name })
	return i >= 0 && (a.Interfaces[i].MPLS || !a.Interfaces[i].Management && !a.switchesLabels())
}

// switchesLabels reports whether the router takes labelled packets on any of its ports.
func (a Agent) switchesLabels() bool {
	return slices.ContainsFunc(a.Interfaces, func(i bus.Interface) bool { return i.MPLS && !i.Loopback })
}

// has reports whether the router has an address, on any interface.
func (a Agent) has(addr netip.Addr) bool {
	return slices.ContainsFunc(a.Interfaces, func(i bus.Interface) bool { return hasAddress(&i, addr) })
}

func hasAddress(i *bus.Interface, addr netip.Addr) bool {
	return slices.ContainsFunc(i.Addresses, func(own netip.Prefix) bool { return own.Addr() == addr })
}

// port is an interface that a link could end at.
type port struct {
	node string
	*bus.Interface
	// edge says that the router switches labels, and not on this interface.
	edge bool
	// mayLeadToNATS says that it does, or that its agent has yet to tell which interface does.
	mayLeadToNATS bool
}

func (p *port) end(addr netip.Addr) End { return End{Node: p.node, Interface: p.Name, Address: addr} }

// portsOf returns an agent's ports in a VRF, in order of name.
func portsOf(node string, agent Agent, vrf string) (ports []*port) {
	mpls := agent.switchesLabels()
	untold := agent.Starting && !slices.ContainsFunc(agent.Interfaces, func(i bus.Interface) bool { return i.Management })
	for n := range agent.Interfaces {
		if i := &agent.Interfaces[n]; i.VRF == vrf && !i.Loopback && i.MemberOf == "" && isInterfaceName(i.Name) {
			ports = append(ports, &port{node: node, Interface: i, edge: mpls && !i.MPLS, mayLeadToNATS: i.Management || untold})
		}
	}
	slices.SortFunc(ports, func(a, b *port) int { return strings.Compare(a.Name, b.Name) })
	return ports
}

// isInterfaceName reports whether a name can be given back to an agent, and be part of a link's.
func isInterfaceName(name string) bool {
	unfit := func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsPrint(r) || r == utf8.RuneError }
	return name != "" && !strings.ContainsFunc(name, unfit) && schema.CheckAgentInterface(name) == nil
}

// isGlobal reports whether an address means the same on every link.
func isGlobal(addr netip.Addr) bool { return rules.Routable(addr) && addr.Zone() == "" }

// isOnLink reports whether an address can be that of a link's end.
func isOnLink(addr netip.Addr) bool {
	return isGlobal(addr) || addr.IsLinkLocalUnicast() && !addr.Is4In6() && addr.Zone() == ""
}

// isPointToPoint reports whether a subnet has room for only two routers.
func isPointToPoint(subnet netip.Prefix) bool { return subnet.Addr().BitLen()-subnet.Bits() <= 2 }

package monitor

import (
	"iter"
	"maps"
	"net/netip"
	"strings"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/multimap"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

// network implements correlate.Network.
type network struct {
	// nodes has those of the intent, and any other whose agent has been heard.
	nodes      map[string]*node
	paths      map[string]*path
	trees      map[string]*multicast
	troubled   map[*correlate.Observation]bool
	crossing   multimap.Map[correlate.Hop, *correlate.Observation]
	links      map[string][]compile.Crossing
	leaving    multimap.Map[string, compile.Crossing]
	riskGroups map[string][]string
	addresses  map[netip.Addr]string
	// outages are of links, and maintenance is of links and nodes.
	outages     map[string]*correlate.Outage
	maintenance map[string]*correlate.Window
	faults      selfcheck.Board
}

func newNetwork() network {
	return network{
		nodes: map[string]*node{}, paths: map[string]*path{}, trees: map[string]*multicast{}, troubled: map[*correlate.Observation]bool{},
		riskGroups: map[string][]string{}, addresses: map[netip.Addr]string{},
		links:   map[string][]compile.Crossing{},
		outages: map[string]*correlate.Outage{}, maintenance: map[string]*correlate.Window{},
		faults: selfcheck.Board{},
	}
}

func (n *network) Troubled() iter.Seq[*correlate.Observation] { return maps.Keys(n.troubled) }

func (n *network) Crossing(hop correlate.Hop) iter.Seq[*correlate.Observation] {
	return n.crossing.All(hop)
}

func (n *network) Observation(name string) *correlate.Observation {
	if p := n.paths[name]; p != nil {
		return &p.Observation
	}
	// Until an LSP's ingress is heard, its equal-cost paths may all still be there.
	for i := strings.LastIndex(name, "@"); i > 0; i = strings.LastIndex(name[:i], "@") {
		if p := n.paths[name[:i]]; p != nil && p.members != nil && p.Status == correlate.Stale {
			return &p.Observation
		}
	}
	return nil
}

func (n *network) Agents() map[string]correlate.Agent {
	agents := make(map[string]correlate.Agent, len(n.nodes))
	for name, node := range n.nodes {
		if node.managed() {
			agent := node.agent
			agent.Polled, agent.Heard = node.polled(), node.heard
			agent.Traces = node.traces()
			agents[name] = agent
		}
	}
	return agents
}

func (n *network) RiskGroups() map[string][]string { return n.riskGroups }

func (n *network) Hops(name string) (hops []correlate.Hop) {
	for _, c := range n.links[name] {
		hops = append(hops, c.Hop)
	}
	for c := range n.leaving.All(name) {
		hops = append(hops, c.Hop, correlate.Hop{Link: c.Link, From: c.To, To: c.From})
	}
	return hops
}

func (n *network) Outage(link string) *correlate.Outage { return n.outages[link] }

func (n *network) Maintenance(name string) *correlate.Window { return n.maintenance[name] }

func (n *network) SelfFaults() selfcheck.Board { return n.faults }

// NodeAt knows the ends of links too, since a router in transit may answer from one.
func (n *network) NodeAt(addr netip.Addr) string {
	if name := n.addresses[addr]; name != "" || !addr.IsGlobalUnicast() {
		return name
	}
	for _, crossings := range n.links {
		for _, c := range crossings {
			if c.Address == addr {
				return c.To
			}
		}
	}
	return ""
}

package discovery

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/merge"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Subject is the sort of entry that a disagreement is about.
type Subject string

// The subjects.
const (
	AboutNode      Subject = "node"
	AboutLink      Subject = "link"
	AboutRiskGroup Subject = "risk group"
)

// Disagreement is one way in which the network is not as the intent says.
type Disagreement struct {
	Subject Subject
	Name    string
	// Text is a sentence without its capital and its full stop.
	Text string
}

// Mesh is what a mesh needs of its nodes.
type Mesh struct {
	Name  string
	Nodes []string
	// Family is "ipv4" or "ipv6", or empty if each egress's first address decides.
	Family string
}

// comparison is the work of Compare.
type comparison struct {
	*merge.Topology
	agents map[string]Agent
	found  []Disagreement
	// foundAt has the links that were found at each node, in order.
	foundAt map[string][]network.Link
}

// Compare returns the disagreements between the intent and what the agents report, in order.
func Compare(t *merge.Topology, meshes []Mesh, agents map[string]Agent) []Disagreement {
	c := &comparison{Topology: t, agents: agents, foundAt: map[string][]network.Link{}}
	for _, name := range slices.Sorted(maps.Keys(t.Findings.Links)) {
		l := t.Findings.Links[name]
		c.foundAt[l.A.Node] = append(c.foundAt[l.A.Node], l)
		c.foundAt[l.Z.Node] = append(c.foundAt[l.Z.Node], l)
	}
	for _, name := range slices.Sorted(maps.Keys(t.Declared.Nodes)) {
		c.compareNode(name)
	}
	for _, mesh := range meshes {
		c.compareMesh(mesh)
	}
	for _, name := range slices.Sorted(maps.Keys(t.Declared.Links)) {
		c.compareLink(t.Declared.Links[name])
	}
	for _, name := range slices.Sorted(maps.Keys(t.Declared.RiskGroups)) {
		for _, link := range t.Declared.RiskGroups[name] {
			if _, hasEntry := t.Declared.Links[link]; !hasEntry && c.isMissing(link) {
				c.add(AboutRiskGroup, name, "its link %s has not been found%s", link, t.LinkHint(link))
			}
		}
	}
	return c.found
}

func (c *comparison) add(subject Subject, name, format string, args ...any) {
	c.found = append(c.found, Disagreement{subject, name, fmt.Sprintf(format, args...)})
}

func (c *comparison) isMissing(link string) bool { return !c.KnowsLink(link) && !c.MayYetFind(link) }

// report returns what a node's agent has said of its interfaces, if it has.
func (c *comparison) report(node string) (Agent, bool) {
	agent := c.agents[node]
	return agent, c.Declared.Nodes[node].HasAgent && agent.Interfaces != nil
}

func (c *comparison) compareNode(name string) {
	agent, ok := c.report(name)
	for _, addr := range c.Declared.Nodes[name].Addresses {
		if ok && !agent.has(addr) {
			c.add(AboutNode, name, "the router does not have the address %s", addr)
		}
	}
}

// compareMesh tells of the nodes that a mesh leaves out for want of a loopback.
func (c *comparison) compareMesh(mesh Mesh) {
	var families []bool // true for IPv6
	if mesh.Family != "" {
		families = []bool{mesh.Family == "ipv6"}
	}
	for _, node := range mesh.Nodes {
		if addresses := c.addresses(node); mesh.Family == "" && len(addresses) > 0 && !slices.Contains(families, addresses[0].Is6()) {
			families = append(families, addresses[0].Is6())
		}
	}
	for _, node := range mesh.Nodes {
		addresses := c.addresses(node)
		_, reports := c.report(node)
		switch finds := c.Declared.Nodes[node].FindsAddresses(); {
		case len(c.Findings.Nodes[node].Candidates) > 0:
		case finds && len(addresses) == 0 && c.Heard(node) && len(c.Findings.Nodes[node].Features) == 0:
			c.add(AboutNode, node, "mesh %s leaves it out, since its agent is too old to report a loopback; upgrade the agent, or give the node its addresses", mesh.Name)
		case finds && len(addresses) == 0 && reports:
			c.add(AboutNode, node, "mesh %s leaves it out, since it has no loopback address of its own; give the router one, or give the node its addresses", mesh.Name)
		case len(addresses) > 0 && c.Declared.Nodes[node].HasAgent:
			for _, ipv6 := range families {
				if !slices.ContainsFunc(addresses, func(a netip.Addr) bool { return a.Is6() == ipv6 }) {
					c.add(AboutNode, node, "mesh %s leaves out some of its LSPs, since it has no %s loopback address", mesh.Name, rules.Family(ipv6))
				}
			}
		}
	}
}

func (c *comparison) addresses(node string) []netip.Addr {
	if declared := c.Declared.Nodes[node].Addresses; len(declared) > 0 {
		return declared
	}
	return c.Loopbacks[node]
}

func (c *comparison) compareLink(l merge.Link) {
	switch {
	case l.Retired:
	case !l.HasEnds() && c.isMissing(l.Name):
		c.add(AboutLink, l.Name, "no link of that name has been found%s", c.LinkHint(l.Name))
	case l.HasEnds():
		c.compareEnd(l.Name, l.A, l.Z)
		c.compareEnd(l.Name, l.Z, l.A)
	}
}

func (c *comparison) compareEnd(link string, end, far network.End) {
	agent, ok := c.report(end.Node)
	if !ok {
		return
	}
	foundAs, wasFound := c.FoundAs[link]
	found, _ := foundAs.Ends(end.Node)
	i := slices.IndexFunc(agent.Interfaces, func(i bus.Interface) bool { return i.Name == cmp.Or(end.Interface, found.Interface) })
	switch others := c.otherPeers(end, far); {
	case end.Interface != "" && found.Interface != "" && end.Interface != found.Interface:
		c.add(AboutLink, link, "it ends at %s of %s, and not at %s", found.Interface, end.Node, end.Interface)
	case end.Interface != "" && i < 0 && !wasFound: // One that was there and has vanished is a fault of the link.
		c.add(AboutLink, link, "%s has no interface %s%s", end.Node, end.Interface, yangtree.Hint(end.Interface, interfaceNames(agent)))
	case !wasFound && len(others) > 0:
		c.add(AboutLink, link, "%s of %s leads to %s, and not to %s", endText(end), end.Node, strings.Join(others, " and "), far.Node)
	case i >= 0 && end.Address.IsValid() && !agent.has(end.Address):
		if own := addressLike(agent.Interfaces[i], end.Address); own.IsValid() {
			c.add(AboutLink, link, "%s of %s has the address %s, and not %s", agent.Interfaces[i].Name, end.Node, own, end.Address)
		}
	}
}

// otherPeers returns the nodes that were found across an end, in place of the one that the intent has.
func (c *comparison) otherPeers(end, far network.End) (nodes []string) {
	_, farReports := c.report(far.Node)
	for _, l := range c.foundAt[end.Node] {
		near, other := l.Ends(end.Node)
		// A node that reports nothing may be a switch, or be on a segment beside the others.
		contradicts := farReports || far.Address.IsValid() && far.Address == other.Address
		if identical(End(near), End(end)) && other.Node != far.Node && contradicts {
			nodes = append(nodes, other.Node)
		}
	}
	return nodes
}

func endText(end network.End) string {
	if end.Interface != "" {
		return end.Interface
	}
	return end.Address.String()
}

func interfaceNames(agent Agent) (names []string) {
	for _, i := range agent.Interfaces {
		names = append(names, i.Name)
	}
	return names
}

// addressLike returns an interface's address of the same family and scope as another, if it has one.
func addressLike(i bus.Interface, like netip.Addr) netip.Addr {
	for _, own := range i.Addresses {
		if addr := own.Addr(); addr.Is6() == like.Is6() && isGlobal(addr) == isGlobal(like) {
			return addr
		}
	}
	return netip.Addr{}
}

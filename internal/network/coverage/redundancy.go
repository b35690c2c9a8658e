package coverage

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// readDownLinks returns the links of a /network container that are known to be down now.
func readDownLinks(intent *yangtree.Node, t *network.Topology) map[string]bool {
	down := map[string]bool{}
	for entry := range intent.Child("links").Entries() {
		state := entry.Child("state")
		if network.InForce(entry) && (state.Child("status").Value() == "down" || state.Child("carrier").Value() == "down") {
			down[entry.Child("name").Value()] = true
		}
	}
	for incident := range intent.Child("incidents").Entries() {
		if incident.Child("status").Value() != "open" {
			continue
		}
		for _, link := range certainLinks(incident, t) {
			down[link] = true
		}
	}
	return down
}

// certainLinks returns the links that an incident says are down, and does not merely suspect.
func certainLinks(incident *yangtree.Node, t *network.Topology) []string {
	kind, suspects := incident.Child("kind").Value(), incident.Child("suspects").Values()
	var links []string
	for _, suspect := range suspects {
		if _, isLink := t.Link(suspect); isLink {
			links = append(links, suspect)
		}
	}
	switch {
	case kind == "node" && len(suspects) == 1:
		return network.LinkNames(t.HopsOf(suspects[0]))
	case kind == "node", kind == "risk-group", kind == "link" && len(links) == 1:
		return links
	}
	return nil
}

// addRedundancy finds the routers that would hang by one link or by none, and do not yet. It
// leaves out those that are named, since they are what fails.
func (n *Network) addRedundancy(impact *Impact, names []string) {
	downAfter := maps.Clone(n.down)
	for _, link := range impact.Links {
		downAfter[link] = true
	}
	isolated := n.topology.Isolated(n.down, downAfter)
	unprotected := n.topology.Unprotected(n.down, downAfter)

	impact.AlreadyDown = append([]string{}, slices.Sorted(maps.Keys(n.down))...)
	impact.Isolated, impact.Unprotected = []string{}, []string{}
	for _, node := range n.topology.Nodes() {
		// Where only lone routers are left, one of them counts as the largest side. It is cut off too.
		losesLastLink := n.hasLink(node, n.down) && !n.hasLink(node, downAfter)
		switch {
		case slices.Contains(names, node):
		case losesLastLink, slices.Contains(isolated, node):
			impact.Isolated = append(impact.Isolated, node)
		case slices.Contains(unprotected, node):
			impact.Unprotected = append(impact.Unprotected, node)
		}
	}
}

// hasLink reports whether a node has a link that is not down.
func (n *Network) hasLink(node string, down map[string]bool) bool {
	return slices.ContainsFunc(n.topology.Leaving(node), func(hop network.Hop) bool { return !down[hop.Link] })
}

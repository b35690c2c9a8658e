package planner

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// igp is what is known of where node SIDs lead.
type igp struct {
	topology *network.Topology
	// metrics is by link. Unless stated says that the intent gives them all, each is 1, and only
	// serves to choose among loops.
	metrics map[string]uint64
	stated  bool

	// These are worked out when they are first needed.
	costs map[string]map[string]uint64
	ways  map[[2]string]ways
}

type ways struct{ likely, possible []string }

func newIGP(n Network) *igp {
	g := &igp{
		topology: network.NewTopology(), metrics: map[string]uint64{}, stated: true,
		costs: map[string]map[string]uint64{}, ways: map[[2]string]ways{},
	}
	_, senderRoutes := n.NodeSIDs[n.Sender]
	for _, link := range n.Links {
		if _, atSender := link.Leaving(n.Sender); atSender && !senderRoutes {
			continue
		}
		g.topology.SetLink(link.Link)
		g.metrics[link.Name] = uint64(link.Metric)
		g.stated = g.stated && link.Metric > 0
	}
	if !g.stated {
		for name := range g.metrics {
			g.metrics[name] = 1
		}
	}
	return g
}

// cost returns that of the cheapest way between two routers.
func (g *igp) cost(from, to string) (_ uint64, reaches bool) {
	if g.costs[from] == nil {
		g.costs[from] = g.costsFrom(from)
	}
	cost, reaches := g.costs[from][to]
	return cost, reaches
}

func (g *igp) costsFrom(from string) map[string]uint64 {
	costs := map[string]uint64{from: 0}
	for queue := []string{from}; len(queue) > 0; queue = queue[1:] {
		for _, hop := range g.topology.Leaving(queue[0]) {
			cost := costs[hop.From] + g.metrics[hop.Link]
			if old, reached := costs[hop.To]; !reached || cost < old {
				costs[hop.To] = cost
				queue = append(queue, hop.To)
			}
		}
	}
	return costs
}

// links returns a loop's Likely and Possible, for its way between two routers.
func (g *igp) links(from, to string) (likely, possible []string) {
	key := [2]string{from, to}
	w, known := g.ways[key]
	if !known {
		w.possible = g.topology.LinksBetween(from, to)
		w.likely = w.possible
		if g.stated {
			w.likely = g.cheapestLinks(from, to)
		}
		g.ways[key] = w
	}
	return w.likely, w.possible
}

// cheapestLinks returns, in order, the links of all equal-cost ways between two routers.
func (g *igp) cheapestLinks(from, to string) []string {
	links, seen := map[string]bool{}, map[string]bool{to: true}
	for queue := []string{to}; len(queue) > 0; queue = queue[1:] {
		here, _ := g.cost(from, queue[0])
		for _, back := range g.topology.Leaving(queue[0]) {
			if before, _ := g.cost(from, back.To); before+g.metrics[back.Link] != here {
				continue
			}
			links[back.Link] = true
			if !seen[back.To] {
				seen[back.To] = true
				queue = append(queue, back.To)
			}
		}
	}
	return slices.Sorted(maps.Keys(links))
}

package coverage

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// route is the way of one session of an LSP.
type route struct {
	from, to string
	// links are those that all of its packets cross, and sure their hops where the direction is known.
	links []string
	sure  []network.Hop
	// branches are the links that only some of its flows cross.
	branches []string
	// gapped says that it has further links, which are not known.
	gapped bool
	// lapsed says that the session gives no verdict now.
	lapsed bool
}

// routes returns one for each of an LSP's paths.
func (n *Network) routes(lsp *yangtree.Node) (routes []route) {
	from, to := lsp.Child("from").Value(), lsp.Child("to").Value()
	read := func(live *yangtree.Node, others ...*yangtree.Node) route {
		links := live.Child("hops").Values()
		for _, other := range others {
			if len(links) == 0 {
				links = other.Values()
			}
		}
		return n.newRoute(from, to, links, live.Child("branches").Values())
	}
	for path := range lsp.Child("paths").Entries() {
		r := read(path.Child("route"), path.Child("hops"))
		r.lapsed = hasLapsed(path)
		routes = append(routes, r)
	}
	if state := lsp.Child("state"); routes == nil {
		routes = []route{read(state.Child("route"), state.Child("learned-hops"), lsp.Child("hops"))}
		routes[0].lapsed = hasLapsed(state)
	}
	return routes
}

func (n *Network) newRoute(from, to string, links, branches []string) route {
	r := route{from: from, to: to, branches: branches}
	onBranch := func(link string) bool { return slices.Contains(branches, link) }
	r.links = slices.DeleteFunc(slices.Clone(links), onBranch)

	hops := n.follow(from, links)
	r.gapped = len(hops) == 0 || hops[len(hops)-1].To != to || n.dangles(r)
	rest := slices.Clone(links[len(hops):])
	slices.Reverse(rest)
	hops = append(hops, network.Reversed(n.follow(to, rest))...)
	r.sure = slices.DeleteFunc(hops, func(hop network.Hop) bool { return onBranch(hop.Link) })
	return r
}

// follow returns the hops along some links from a node, as far as they join up.
func (n *Network) follow(at string, links []string) (hops []network.Hop) {
	for _, name := range links {
		link, _ := n.topology.Link(name)
		hop, ok := link.Leaving(at)
		if !ok {
			break
		}
		hops = append(hops, hop)
		at = hop.To
	}
	return hops
}

// dangles reports whether a branch ends at a router in the middle.
func (n *Network) dangles(r route) bool {
	if len(r.branches) == 0 {
		return false
	}
	links := map[string]int{}
	for _, name := range slices.Concat(r.links, r.branches) {
		link, _ := n.topology.Link(name)
		links[link.A.Node]++
		links[link.Z.Node]++
	}
	for node, count := range links {
		if count == 1 && node != r.from && node != r.to {
			return true
		}
	}
	return false
}

// cut counts the routes that would have no way left without some links, and reports whether any would lose one.
func (n *Network) cut(routes []route, links []string) (lost int, touched bool) {
	isCut := func(link string) bool { return slices.Contains(links, link) }
	for _, r := range routes {
		switch {
		case slices.ContainsFunc(r.links, isCut):
			lost++
		case !slices.ContainsFunc(r.branches, isCut):
			continue
		case !r.gapped && !n.connects(r.from, r.to, slices.DeleteFunc(slices.Concat(r.links, r.branches), isCut)):
			lost++
		}
		touched = true
	}
	return lost, touched
}

// connects reports whether some links lead from one node to another.
func (n *Network) connects(from, to string, links []string) bool {
	reached := []string{from}
	for i := 0; i < len(reached); i++ {
		for _, hop := range n.topology.Leaving(reached[i]) {
			if slices.Contains(links, hop.Link) && !slices.Contains(reached, hop.To) {
				reached = append(reached, hop.To)
			}
		}
	}
	return slices.Contains(reached, to)
}

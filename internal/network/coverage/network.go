// Package coverage works out, from a controller's intent and state, which links
// are monitored and what a cut would take down.
package coverage

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Hop is a link in one direction.
type Hop struct {
	Link string `json:"link"`
	From string `json:"from"`
	To   string `json:"to"`
}

// Network is the paths of a network, by their links.
type Network struct {
	intent *yangtree.Node
	lsps   []lsp
	tails  []tail
	// wires has the hops of each pseudowire that gives its own, in both directions.
	wires map[string][]Hop
}

type lsp struct {
	name, from, to string
	monitored      bool
	// routes has one for each equal-cost path. It is empty if none is known.
	routes [][]Hop
	// back is its reverse path, while that is in use.
	back []Hop
}

type tail struct {
	tree, node string
	monitored  bool
	hops       []Hop
}

// Read takes the /network container, with its state.
func Read(network *yangtree.Node) *Network {
	n := &Network{intent: network, wires: map[string][]Hop{}}
	for entry := range network.Child("lsps").Entries() {
		l := lsp{
			name: entry.Child("name").Value(), from: entry.Child("from").Value(), to: entry.Child("to").Value(),
			monitored: entry.Child("monitored").Value() != "false" && enabled(entry), routes: n.routes(entry),
		}
		if mesh := entry.Child("state").Child("mesh"); mesh != nil {
			l.monitored = enabled(network.Child("meshes").Entry(mesh.Value()))
		}
		if reverse := entry.Child("state").Child("reverse"); reverse.Child("status").Value() == "in-use" {
			l.back = slices.Concat(n.routes(network.Child("lsps").Entry(reverse.Child("lsp").Value()))...)
		}
		n.lsps = append(n.lsps, l)
	}
	for tree := range network.Child("trees").Entries() {
		routes := n.branches(tree)
		for entry := range tree.Child("tails").Entries() {
			node := entry.Child("node").Value()
			n.tails = append(n.tails, tail{tree.Child("name").Value(), node, enabled(tree), routes[node]})
		}
	}
	for wire := range network.Child("pseudowires").Entries() {
		name := wire.Child("name").Value()
		for _, h := range n.walk(wire.Child("a").Child("node").Value(), wire.Child("hops")) {
			n.wires[name] = append(n.wires[name], h, Hop{h.Link, h.To, h.From})
		}
	}
	return n
}

func enabled(entry *yangtree.Node) bool { return entry.Child("admin-down").Value() != "true" }

// hop returns a link as it leaves a node, if it has an end there.
func (n *Network) hop(link, from string) (h Hop, ok bool) {
	entry := n.intent.Child("links").Entry(link)
	a, z := entry.Child("a").Child("node").Value(), entry.Child("z").Child("node").Value()
	if from == z {
		a, z = z, a
	}
	return Hop{link, a, z}, a == from
}

// walk follows a list of links from a node.
func (n *Network) walk(at string, links *yangtree.Node) (route []Hop) {
	for _, link := range links.Values() {
		h, _ := n.hop(link, at) // The controller has checked that they join up.
		route, at = append(route, h), h.To
	}
	return route
}

// routes returns those of an LSP that are known all the way to its egress.
func (n *Network) routes(entry *yangtree.Node) (routes [][]Hop) {
	var lists []*yangtree.Node
	for path := range entry.Child("paths").Entries() {
		lists = append(lists, path.Child("hops"))
	}
	if lists == nil {
		lists = []*yangtree.Node{entry.Child("hops"), entry.Child("state").Child("learned-hops")}
	}
	for _, links := range lists {
		route := n.walk(entry.Child("from").Value(), links)
		if route != nil && route[len(route)-1].To == entry.Child("to").Value() {
			routes = append(routes, route)
		}
	}
	return routes
}

// branches returns the hops from a tree's head to each of its routers.
func (n *Network) branches(tree *yangtree.Node) map[string][]Hop {
	head, links := tree.Child("head").Value(), tree.Child("links").Values()
	routes := map[string][]Hop{head: {}}
	for queue := []string{head}; len(queue) > 0; queue = queue[1:] {
		for _, link := range links {
			if h, ok := n.hop(link, queue[0]); ok && routes[h.To] == nil {
				routes[h.To], queue = append(slices.Clone(routes[h.From]), h), append(queue, h.To)
			}
		}
	}
	return routes
}

package network

import (
	"fmt"
	"slices"
)

// LinkFinder finds links by name. A Topology is one. The compiler is another, which reads only
// the links that a commit needs.
type LinkFinder interface {
	Link(name string) (Link, bool)
}

// Walk follows some links from a node, and fails unless they join up without a loop.
func Walk(in LinkFinder, from string, links []string) ([]Hop, error) {
	hops := slices.Grow([]Hop(nil), len(links))
	at := from
	for i, name := range links {
		l, ok := in.Link(name)
		if !ok {
			return nil, fmt.Errorf("hop %d: link %q is not defined", i+1, name)
		}
		hop, ok := l.Leaving(at)
		if !ok {
			return nil, fmt.Errorf("hop %d: link %q joins %q and %q, but the path is at %q", i+1, name, l.A.Node, l.Z.Node, at)
		}
		if hop.To == from || slices.ContainsFunc(hops, func(h Hop) bool { return h.To == hop.To }) {
			return nil, fmt.Errorf("hop %d: link %q leads back to %q, which makes a loop", i+1, name, hop.To)
		}
		hops = append(hops, hop)
		at = hop.To
	}
	return hops, nil
}

// Branches is a tree's links, each directed away from the head.
type Branches struct {
	// Hops has parents before their children.
	Hops []Hop
	// To has the hops from the head to each node that is reached. The head has none.
	To map[string][]Hop
}

// Branch directs some links outwards from a head, and leaves out those that are not connected to
// it. If they make a loop, it returns an error, and the tree without the links that close one.
func Branch(in LinkFinder, head string, links []string) (Branches, error) {
	leaving := map[string][]Hop{}
	for _, name := range links {
		l, ok := in.Link(name)
		if !ok {
			return Branches{}, fmt.Errorf("link %q is not defined", name)
		}
		for _, hop := range l.Hops() {
			leaving[hop.From] = append(leaving[hop.From], hop)
		}
	}

	var loop error
	tree := Branches{To: map[string][]Hop{head: nil}}
	taken := map[string]bool{}
	for queue := []string{head}; len(queue) > 0; queue = queue[1:] {
		for _, hop := range leaving[queue[0]] {
			if taken[hop.Link] {
				continue
			}
			taken[hop.Link] = true
			if _, reached := tree.To[hop.To]; reached {
				if loop == nil {
					loop = fmt.Errorf("link %q reaches %q a second time, which makes a loop", hop.Link, hop.To)
				}
				continue
			}
			tree.Hops = append(tree.Hops, hop)
			tree.To[hop.To] = append(slices.Clip(tree.To[hop.From]), hop)
			queue = append(queue, hop.To)
		}
	}
	return tree, loop
}

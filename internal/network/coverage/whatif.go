package coverage

import (
	"fmt"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// Impact is what a cut would take down, if nothing were rerouted.
type Impact struct {
	// Links are those that are cut.
	Links []string `json:"links"`
	LSPs  []string `json:"lsps"`
	// Degraded LSPs would keep some of their equal-cost paths or branches.
	Degraded []string `json:"degraded"`
	// ReturnLost LSPs would deliver, and lose their directed reverse path.
	ReturnLost  []string    `json:"return-lost"`
	Pseudowires []string    `json:"pseudowires"`
	Trees       []LostTails `json:"trees"`
	// Noticed says that a session would fall: a monitored path's, or a link's own.
	Noticed bool `json:"noticed"`
	// Lapses say why the cut would not be noticed, for the links that are meant to be watched.
	Lapses []Lapse `json:"not-watched-now,omitempty"`
	// UnknownHops are the monitored LSPs of which there is no telling.
	UnknownHops []string `json:"unknown-hops"`

	// AlreadyDown has the links that are down now, and so are no way round the cut.
	AlreadyDown []string `json:"already-down"`
	// Isolated routers would be parted from the rest, however traffic is rerouted.
	Isolated []string `json:"isolated"`
	// Unprotected routers have two ways to the rest now, and would hang by one link.
	Unprotected []string `json:"unprotected"`
}

// LostTails are the tails that one tree would lose.
type LostTails struct {
	Name  string   `json:"name"`
	Tails []string `json:"tails"`
}

// WhatIf cuts links, all links of nodes, and all links of risk groups.
func (n *Network) WhatIf(names ...string) (Impact, error) {
	links, err := n.linksOf(names)
	if err != nil {
		return Impact{}, err
	}
	impact := Impact{Links: links, LSPs: []string{}, Degraded: []string{}, ReturnLost: []string{}, Trees: []LostTails{}}
	broken := func(hops []network.Hop) bool {
		return slices.ContainsFunc(hops, func(h network.Hop) bool { return slices.Contains(links, h.Link) })
	}
	impact.Noticed = slices.ContainsFunc(links, func(link string) bool { return n.watched[link] })
	down := map[string]bool{}
	for _, l := range n.lsps {
		lost, touched := n.cut(l.routes, links)
		lostBack, _ := n.cut(l.back, links)
		switch {
		case lost == len(l.routes), slices.Contains(names, l.from), slices.Contains(names, l.to):
			impact.LSPs = append(impact.LSPs, l.name)
			down[l.name] = true
		case touched:
			impact.Degraded = append(impact.Degraded, l.name)
		case lostBack > 0:
			impact.ReturnLost = append(impact.ReturnLost, l.name)
		}
		// A session that has a branch left may be on that one.
		watching := l.watching(slices.Concat(l.routes, l.back))
		falling, _ := n.cut(watching, links)
		impact.Noticed = impact.Noticed || falling > 0 || down[l.name] && len(watching) > 0
	}
	for _, t := range n.tails {
		if broken(t.hops) {
			impact.addTail(t)
		}
	}
	impact.UnknownHops = slices.DeleteFunc(n.unknownHops(), func(name string) bool { return down[name] })
	n.addPseudowires(&impact, names, down, broken)
	n.addRedundancy(&impact, names)
	if !impact.Noticed {
		impact.Lapses = n.lapses(links)
	}
	return impact, nil
}

func (impact *Impact) addTail(t tail) {
	if n := len(impact.Trees); n == 0 || impact.Trees[n-1].Name != t.tree {
		impact.Trees = append(impact.Trees, LostTails{Name: t.tree})
	}
	tree := &impact.Trees[len(impact.Trees)-1]
	tree.Tails, impact.Noticed = append(tree.Tails, t.node), impact.Noticed || t.isWatched()
}

func (n *Network) addPseudowires(impact *Impact, names []string, down map[string]bool, broken func([]network.Hop) bool) {
	impact.Pseudowires = []string{}
	isCut := func(node string) bool { return slices.Contains(names, node) }
	isDown := func(lsp string) bool { return down[lsp] }
	for _, wire := range n.pseudowires {
		if slices.ContainsFunc(wire.nodes, isCut) || slices.ContainsFunc(wire.lsps, isDown) || broken(wire.hops) {
			impact.Pseudowires = append(impact.Pseudowires, wire.name)
			impact.Noticed = impact.Noticed || wire.isWatched()
		}
	}
}

func (n *Network) linksOf(names []string) ([]string, error) {
	links := []string{}
	for _, name := range names {
		_, isLink := n.topology.Link(name)
		group, isGroup := n.topology.RiskGroups()[name]
		switch {
		case isLink:
			links = append(links, name)
		case isGroup:
			links = append(links, group...)
		case n.topology.HasNode(name):
			links = append(links, network.LinkNames(n.topology.Leaving(name))...)
		case n.retired[name]:
			return nil, fmt.Errorf("link %q is retired, so it counts as carrying nothing; to use it again, remove its \"retired: true\" from the intent", name)
		default:
			others := slices.AppendSeq(n.topology.Nodes(), maps.Keys(n.topology.RiskGroups()))
			return nil, fmt.Errorf("there is no link, node or risk group named %q%s", name, network.LinkHint(name, n.topology.Links(), others...))
		}
	}
	slices.Sort(links)
	return slices.Compact(links), nil
}

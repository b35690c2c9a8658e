package coverage

import (
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// Report says how well a network's links are monitored.
type Report struct {
	Links int `json:"links"`
	// Unmonitored links are watched now neither by a session of their own, nor by a path that is sure to cross them.
	Unmonitored []string `json:"unmonitored"`
	// OnlyBranches are those of them on an equal-cost branch, which a session may or may not take.
	OnlyBranches []string `json:"only-branches,omitempty"`
	// Lapses are for those of them that are meant to be watched.
	Lapses []Lapse `json:"not-watched-now,omitempty"`
	// Blind are the directions that nothing monitors, of links that are monitored the other way.
	Blind []network.Hop `json:"unmonitored-directions"`
	// Groups are of links that carry the very same paths.
	Groups [][]string `json:"groups"`
	// UnknownHops are the monitored LSPs of which some hops are not known, or all.
	UnknownHops []string `json:"unknown-hops"`
}

// monitors returns the hops that are watched, and for each link the sessions that
// would fall with it, by number.
func (n *Network) monitors() (watched map[network.Hop]bool, byLink map[string][]int) {
	watched, byLink = map[network.Hop]bool{}, map[string][]int{}
	count := 0
	add := func(hops []network.Hop) {
		for _, h := range hops {
			watched[h], byLink[h.Link] = true, append(byLink[h.Link], count)
		}
		count++
	}
	for _, links := range n.alike {
		var hops []network.Hop
		for _, link := range links {
			hops = append(hops, n.topology.HopsOf(link)...)
		}
		add(hops)
	}
	for _, link := range n.topology.Links() {
		if both := link.Hops(); n.watched[link.Name] && byLink[link.Name] == nil {
			add(both[:])
		}
	}
	for _, l := range n.lsps {
		for _, r := range l.watching(slices.Concat(l.routes, l.back)) {
			add(r.sure)
		}
	}
	for _, t := range n.tails {
		if t.isWatched() {
			add(t.hops)
		}
	}
	for _, wire := range n.pseudowires {
		if wire.isWatched() {
			add(wire.hops)
		}
	}
	return watched, byLink
}

// Report surveys all links.
func (n *Network) Report() Report {
	links := n.topology.Links()
	r := Report{Links: len(links), Unmonitored: []string{}, Blind: []network.Hop{}, Groups: [][]string{}, UnknownHops: n.unknownHops()}
	watched, byLink := n.monitors()
	branches := n.branches()
	groupOf := map[string]int{}
	for _, link := range links {
		if byLink[link.Name] == nil {
			r.Unmonitored = append(r.Unmonitored, link.Name)
			if branches[link.Name] {
				r.OnlyBranches = append(r.OnlyBranches, link.Name)
			}
			continue
		}
		for _, hop := range link.Hops() {
			if !watched[hop] {
				r.Blind = append(r.Blind, hop)
			}
		}
		key := fmt.Sprint(byLink[link.Name])
		if _, known := groupOf[key]; !known {
			groupOf[key] = len(r.Groups)
			r.Groups = append(r.Groups, nil)
		}
		r.Groups[groupOf[key]] = append(r.Groups[groupOf[key]], link.Name)
	}
	r.Lapses = n.lapses(r.Unmonitored)
	r.Groups = slices.DeleteFunc(r.Groups, func(links []string) bool { return len(links) < 2 })
	return r
}

// branches returns the links that are on an equal-cost branch of an LSP that is watched now.
func (n *Network) branches() map[string]bool {
	links := map[string]bool{}
	for _, l := range n.lsps {
		for _, r := range l.watching(l.routes) {
			for _, link := range r.branches {
				links[link] = true
			}
		}
	}
	return links
}

func (n *Network) unknownHops() []string {
	names := []string{}
	for _, l := range n.lsps {
		if l.monitored && slices.ContainsFunc(l.routes, func(r route) bool { return r.gapped }) {
			names = append(names, l.name)
		}
	}
	return names
}

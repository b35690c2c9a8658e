package coverage

import (
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// Report says how well a network's links are monitored.
type Report struct {
	Links int `json:"links"`
	// Unmonitored links carry no monitored path.
	Unmonitored []string `json:"unmonitored"`
	// Blind are the directions that nothing monitors, of links that are monitored the other way.
	Blind []network.Hop `json:"unmonitored-directions"`
	// Groups are of links that carry the very same paths.
	Groups [][]string `json:"groups"`
	// UnknownHops are the monitored LSPs that count for no link.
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
	for _, l := range n.lsps {
		if l.monitored {
			for _, route := range l.routes {
				add(route)
			}
			add(l.back)
		}
	}
	for _, t := range n.tails {
		if t.monitored {
			add(t.hops)
		}
	}
	for _, wire := range n.pseudowires {
		if wire.monitored {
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
	groupOf := map[string]int{}
	for _, link := range links {
		if byLink[link.Name] == nil {
			r.Unmonitored = append(r.Unmonitored, link.Name)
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
	r.Groups = slices.DeleteFunc(r.Groups, func(links []string) bool { return len(links) < 2 })
	return r
}

func (n *Network) unknownHops() []string {
	names := []string{}
	for _, l := range n.lsps {
		if l.monitored && l.routes == nil {
			names = append(names, l.name)
		}
	}
	return names
}

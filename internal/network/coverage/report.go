package coverage

import (
	"fmt"
	"slices"
)

// Report says how well a network's links are monitored.
type Report struct {
	Links int `json:"links"`
	// Unmonitored links carry no monitored path.
	Unmonitored []string `json:"unmonitored"`
	// Blind are the directions that nothing monitors, of links that are monitored the other way.
	Blind []Hop `json:"unmonitored-directions"`
	// Groups are of links that carry the very same paths.
	Groups [][]string `json:"groups"`
	// UnknownHops are the monitored LSPs that count for no link.
	UnknownHops []string `json:"unknown-hops"`
}

// monitors returns the hops that are watched, and for each link the sessions that
// would fall with it, by number.
func (n *Network) monitors() (watched map[Hop]bool, byLink map[string][]int) {
	watched, byLink = map[Hop]bool{}, map[string][]int{}
	count := 0
	add := func(hops []Hop) {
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
	for wire := range n.intent.Child("pseudowires").Entries() {
		if enabled(wire) {
			add(n.wires[wire.Child("name").Value()])
		}
	}
	return watched, byLink
}

// Report surveys all links.
func (n *Network) Report() Report {
	r := Report{Links: n.intent.Child("links").Len(), Unmonitored: []string{}, Blind: []Hop{}, Groups: [][]string{}, UnknownHops: n.unknownHops()}
	watched, byLink := n.monitors()
	groupOf := map[string]int{}
	for entry := range n.intent.Child("links").Entries() {
		link := entry.Child("name").Value()
		if byLink[link] == nil {
			r.Unmonitored = append(r.Unmonitored, link)
			continue
		}
		for _, end := range []string{"a", "z"} {
			if h, _ := n.hop(link, entry.Child(end).Child("node").Value()); !watched[h] {
				r.Blind = append(r.Blind, h)
			}
		}
		key := fmt.Sprint(byLink[link])
		if _, known := groupOf[key]; !known {
			groupOf[key], r.Groups = len(r.Groups), append(r.Groups, nil)
		}
		r.Groups[groupOf[key]] = append(r.Groups[groupOf[key]], link)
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

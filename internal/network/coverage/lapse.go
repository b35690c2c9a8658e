package coverage

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Lapse says why a link that is meant to be watched is not watched now.
type Lapse struct {
	Link string `json:"link"`
	// Session is the status of the link's own session, if it has one: stale or admin-down.
	Session string `json:"session,omitempty"`
	// Paths are the monitored LSPs, trees and pseudowires that cross it, and give no verdict now.
	Paths []string `json:"paths,omitempty"`
}

// hasLapsed reports whether the status in a container says that a failure would go unseen.
func hasLapsed(state *yangtree.Node) bool {
	status := state.Child("status").Value()
	return status == "stale" || status == "admin-down" || status == "unreported"
}

// lapses returns one for each of some unwatched links that a session is meant to watch.
func (n *Network) lapses(links []string) (lapses []Lapse) {
	paths := n.lapsedPaths()
	for _, link := range links {
		slices.Sort(paths[link])
		lapse := Lapse{Link: link, Session: n.lapsedSessions[link], Paths: slices.Compact(paths[link])}
		if lapse.Session != "" || len(lapse.Paths) > 0 {
			lapses = append(lapses, lapse)
		}
	}
	return lapses
}

// lapsedPaths returns, by link, the monitored paths across it that give no verdict now.
func (n *Network) lapsedPaths() map[string][]string {
	paths := map[string][]string{}
	add := func(name string, hops []network.Hop) {
		for _, hop := range hops {
			paths[hop.Link] = append(paths[hop.Link], name)
		}
	}
	for _, l := range n.lsps {
		for _, r := range slices.Concat(l.routes, l.back) {
			if l.monitored && r.lapsed {
				add(l.name, r.sure)
			}
		}
	}
	for _, t := range n.tails {
		if t.monitored && t.lapsed {
			add(t.tree, t.hops)
		}
	}
	for _, wire := range n.pseudowires {
		if wire.monitored && wire.lapsed {
			add(wire.name, wire.hops)
		}
	}
	return paths
}

// watching returns those of an LSP's routes whose sessions would show a failure now.
func (l lsp) watching(routes []route) []route {
	if !l.monitored {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(routes), func(r route) bool { return r.lapsed })
}

func (t tail) isWatched() bool { return t.monitored && !t.lapsed }

func (wire pseudowire) isWatched() bool { return wire.monitored && !wire.lapsed }

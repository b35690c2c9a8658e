package cli

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// routeOf returns the route container of an LSP, or of one of its paths.
func routeOf(entry *yangtree.Node) *yangtree.Node {
	return cmp.Or(entry.Child("route"), entry.Child("state").Child("route"))
}

// hopsOf lists the hops of an LSP or of one of its paths, and says if they are not the whole story.
func hopsOf(entry *yangtree.Node, list func([]string) string) string {
	route := routeOf(entry)
	hops, note := entry.Child("hops"), ""
	switch learned := entry.Child("state").Child("learned-hops"); {
	case hops != nil:
	case learned != nil:
		hops, note = learned, "learned"
	case route.Child("hops") != nil && route.Child("detail") == nil:
		hops, note = route.Child("hops"), "learned"
	case route.Child("hops") != nil:
		hops, note = route.Child("hops"), "in part"
	}
	if hops != nil && route.Child("branches") != nil {
		note = joined(", ", note, "with branches")
	}
	if note == "" {
		return list(hops.Values())
	}
	return list(hops.Values()) + " (" + note + ")"
}

// lastMove says when a route last moved, and which links it left.
func lastMove(route *yangtree.Node, now time.Time) string {
	ago := render.Elapsed(leaf(route, "moved"), now)
	if ago == "" {
		return ""
	}
	kept := slices.Concat(route.Child("hops").Values(), route.Child("branches").Values())
	before := slices.Clone(route.Child("previous").Entry("1").Child("hops").Values())
	left := slices.DeleteFunc(before, func(link string) bool { return slices.Contains(kept, link) })
	if len(left) == 0 {
		return ago + " ago"
	}
	return ago + " ago, from " + render.FirstFew(left)
}

// addRoutes adds a section for each path of an LSP.
func addRoutes(p *render.Page, lsp *yangtree.Node) {
	if lsp.Child("paths") == nil {
		addRoute(p, leaf(lsp, "name"), routeOf(lsp))
	}
	for path := range lsp.Child("paths").Entries() {
		addRoute(p, leaf(path, "name"), routeOf(path))
	}
}

// addRoute says how a path's route is known, and which ones it had before.
func addRoute(p *render.Page, name string, route *yangtree.Node) {
	if leaf(route, "source") == "intent" && route.Child("previous") == nil && route.Child("detail") == nil {
		return // Its hops say it all.
	}
	list := func(n *yangtree.Node, name string) string { return strings.Join(n.Child(name).Values(), ", ") }
	rows := render.Fields("Source", leaf(route, "source"), "Hops", list(route, "hops"), "Equal-cost branches", list(route, "branches"),
		"Not in any table", list(route, "traced"), "Detail", leaf(route, "detail"))
	for previous := range route.Child("previous").Entries() {
		rows = append(rows, []string{"Until " + leaf(previous, "until"), list(previous, "hops")})
	}
	p.Section("Route of "+name, rows...)
}

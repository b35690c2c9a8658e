package cli

import (
	"cmp"
	"slices"

	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// ref names an entry of one of the intent's lists.
type ref struct{ list, name string }

// pathLists are the lists of what is monitored.
var pathLists = []string{"lsps", "trees", "pseudowires"}

// references says how the entries of one list name those of another, in an order
// in which one pass carries a change to all that it bears on.
var references = []struct {
	from, to string
	names    func(*yangtree.Node) []string
}{
	{"profiles", "key-chains", at("authentication/key-chain")},
	{"meshes", "profiles", profileOf}, {"lsps", "meshes", at("state/mesh")},
	{"lsps", "profiles", profileOf}, {"lsps", "links", at("hops")}, {"lsps", "nodes", routersOf}, {"lsps", "lsps", at("reverse")},
	{"trees", "profiles", profileOf}, {"trees", "links", at("links")}, {"trees", "nodes", routersOf}, {"trees", "lsps", at("tails/notify-via")},
	{"pseudowires", "profiles", profileOf}, {"pseudowires", "links", at("hops")}, {"pseudowires", "nodes", routersOf},
	{"pseudowires", "lsps", at("a/lsp", "z/lsp")},
}

// routersOf returns the ends of an LSP, a tree or a pseudowire.
var routersOf = at("from", "to", "head", "tails/node", "a/node", "z/node")

// meshOf names the mesh that an LSP is derived from, if any.
func meshOf(lsp *yangtree.Node) string { return leaf(lsp, "state", "mesh") }

func profileOf(path *yangtree.Node) []string {
	if meshOf(path) != "" {
		return nil // It has its mesh's.
	}
	return []string{cmp.Or(leaf(path, "profile"), "default")}
}

// affectedBy returns the entries of an intent that changes bear on, and the
// routers at their ends, before and after. The networks are those of /network, with
// the LSPs of their meshes.
func affectedBy(changes []commits.Change, before, after *yangtree.Node) map[ref]bool {
	affected := map[ref]bool{}
	for _, c := range changes {
		path, _ := yangtree.ParsePath(c.Path)
		// No router hears of a note for people, or of maintenance. A mesh's nodes bear only
		// on the LSPs that come or go.
		if len(path) == 2 || len(path) > 2 && !slices.Contains([]string{"description", "maintenance", "nodes"}, path[2].Name) {
			affected[ref{path[1].Name, path[1].Keys["name"]}] = true
		}
	}
	for was, is := range yangtree.ChangedEntries(before.Child("lsps"), after.Child("lsps")) {
		if meshOf(was) != meshOf(is) {
			affected[ref{"lsps", leaf(cmp.Or(was, is), "name")}] = true
		}
	}
	for _, r := range references {
		for entry := range after.Child(r.from).Entries() {
			if slices.ContainsFunc(r.names(entry), func(name string) bool { return affected[ref{r.to, name}] }) {
				affected[ref{r.from, leaf(entry, "name")}] = true
			}
		}
	}
	for _, network := range []*yangtree.Node{before, after} {
		for _, list := range pathLists {
			for entry := range network.Child(list).Entries() {
				if affected[ref{list, leaf(entry, "name")}] {
					for _, node := range routersOf(entry) {
						affected[ref{"nodes", node}] = true
					}
				}
			}
		}
	}
	return affected
}

package network

import (
	"cmp"
	"slices"

	"github.com/pathpulse/pathpulse/internal/model/receivers"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Entry names an entry of one of the intent's lists.
type Entry struct{ List, Name string }

// PathLists are the intent's lists of what is monitored.
var PathLists = []string{"lsps", "trees", "pseudowires"}

// references says how the entries of one list name those of another, in an order
// in which one pass carries a change to all that it bears on.
var references = []struct {
	from, to string
	names    func(*yangtree.Node) []string
}{
	{"profiles", "key-chains", yangtree.ValuesAt("authentication/key-chain")},

	{"meshes", "profiles", profileOf},

	{"lsps", "meshes", yangtree.ValuesAt("state/mesh")},
	{"lsps", "profiles", profileOf},
	{"lsps", "links", yangtree.ValuesAt("hops")},
	{"lsps", "nodes", endsOf},
	{"lsps", "lsps", yangtree.ValuesAt("reverse")},

	{receivers.List, "links", yangtree.ValuesAt("links")},
	{receivers.List, "nodes", yangtree.ValuesAt("tails/node")},
	{receivers.List, "lsps", yangtree.ValuesAt("tails/notify-via")},

	{"trees", receivers.List, yangtree.ValuesAt("receivers")},
	{"trees", "profiles", profileOf},
	{"trees", "links", yangtree.ValuesAt("links", "branches/link")},
	{"trees", "nodes", endsOf},
	{"trees", "lsps", yangtree.ValuesAt("tails/notify-via")},

	{"loop-plans", "profiles", profileOf},
	{"loop-plans", "nodes", endsOf},

	{"pseudowires", "profiles", profileOf},
	{"pseudowires", "links", yangtree.ValuesAt("hops")},
	{"pseudowires", "nodes", endsOf},
	{"pseudowires", "lsps", yangtree.ValuesAt("a/lsp", "z/lsp")},
}

// endsOf returns the nodes at the ends of an LSP, a tree or a pseudowire.
var endsOf = yangtree.ValuesAt("from", "to", "head", "tails/node", "a/node", "z/node")

// MeshOf names the mesh that an entry of /network/lsps is derived from, if any.
func MeshOf(lsp *yangtree.Node) string { return lsp.Child("state").Child("mesh").Value() }

func nameOf(entry *yangtree.Node) string { return entry.Child("name").Value() }

func profileOf(path *yangtree.Node) []string {
	if MeshOf(path) != "" {
		return nil // It has its mesh's.
	}
	return []string{cmp.Or(path.Child("profile").Value(), "default")}
}

// Affected returns the entries of an intent that changes at some paths bear on, and the
// nodes at their ends, before and after. It takes two versions of the /network container,
// each with the LSPs of its meshes.
func Affected(changed []yangtree.Path, before, after *yangtree.Node) map[Entry]bool {
	affected := map[Entry]bool{}
	for _, path := range changed {
		if altersEntry(path) {
			affected[Entry{path[1].Name, path[1].Keys["name"]}] = true
		}
	}
	for was, is := range yangtree.ChangedEntries(before.Child("lsps"), after.Child("lsps")) {
		if MeshOf(was) != MeshOf(is) {
			affected[Entry{"lsps", nameOf(cmp.Or(was, is))}] = true
		}
	}
	for _, r := range references {
		isAffected := func(name string) bool { return affected[Entry{r.to, name}] }
		for entry := range after.Child(r.from).Entries() {
			if slices.ContainsFunc(r.names(entry), isAffected) {
				affected[Entry{r.from, nameOf(entry)}] = true
			}
		}
	}
	addEnds(affected, before)
	addEnds(affected, after)
	return affected
}

// altersEntry reports whether a change matters to routers. None hears of a note for people, or
// of maintenance. A mesh's nodes bear only on the LSPs that come or go.
func altersEntry(changed yangtree.Path) bool {
	if len(changed) <= 2 {
		return len(changed) == 2
	}
	return !slices.Contains([]string{"description", "maintenance", "nodes"}, changed[2].Name)
}

// addEnds adds the nodes at the ends of the affected paths.
func addEnds(affected map[Entry]bool, intent *yangtree.Node) {
	for _, list := range PathLists {
		for entry := range intent.Child(list).Entries() {
			if !affected[Entry{list, nameOf(entry)}] {
				continue
			}
			for _, node := range endsOf(entry) {
				affected[Entry{"nodes", node}] = true
			}
			for _, tail := range receivers.SharedTails(intent, entry) {
				affected[Entry{"nodes", tail.Node}] = true
			}
		}
	}
}

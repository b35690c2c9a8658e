package cli

import (
	"cmp"
	"slices"

	"github.com/pathpulse/pathpulse/internal/model/receivers"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// goal is what a wait is for.
type goal struct {
	// judge compares the state with it.
	judge func(state *yangtree.Node) *readiness
	// altered has the names of the sessions that the commit may have changed while
	// they were up.
	altered map[string]bool
}

// networkGoal has the affected routers in sync and the affected paths up. What was
// broken before, and the commit does not touch, does not count. A commit without
// changes is a second try, and so waits for everything.
func networkGoal(changes []commits.Change, before, intent *yangtree.Node) goal {
	before, intent = before.Child("network"), intent.Child("network")
	affected := network.Affected(changedPaths(changes), before, intent)
	counts := func(list, name string) bool {
		return len(changes) == 0 || affected[network.Entry{List: list, Name: name}]
	}
	g := goal{altered: map[string]bool{}}
	paths := map[string][]*yangtree.Node{}
	for _, list := range network.PathLists {
		for path := range intent.Child(list).Entries() {
			settings := cmp.Or(intent.Child("meshes").Entry(network.MeshOf(path)), path)
			if name := leaf(path, "name"); counts(list, name) && leaf(settings, "admin-down") != "true" && leaf(path, "monitored") != "false" {
				paths[list] = append(paths[list], path)
				if len(changes) > 0 && before.Child(list).Entry(name) != nil {
					g.altered[name] = true
				}
			}
		}
	}
	g.judge = func(state *yangtree.Node) *readiness {
		r, current := newReadiness(), state.Child("network")
		for node := range intent.Child("nodes").Entries() {
			name := leaf(node, "name")
			was, is := before.Child("nodes").Entry(name).Child("state"), current.Child("nodes").Entry(name).Child("state")
			// A router that leaves its sync has been given something, whatever it is.
			fell := leaf(was, "sync-status") == "in-sync" && leaf(is, "sync-status") != "in-sync"
			if managed := node.Child("agent") != nil || node.Child("netconf") != nil; managed && (counts("nodes", name) || fell) {
				r.count(&r.Routers, laggard{"node", name, leaf(is, "sync-status"), leaf(is, "sync-error")}, "in-sync")
			}
		}
		for _, lsp := range paths["lsps"] {
			r.countPath("lsp", leaf(lsp, "name"), current.Child("lsps").Entry(leaf(lsp, "name")), "up")
		}
		for _, tree := range paths["trees"] {
			tails := current.Child("trees").Entry(leaf(tree, "name")).Child("tails")
			for _, node := range receivers.TreeTails(intent, tree) {
				r.countPath("tail", leaf(tree, "name")+" at "+node, tails.Entry(node), "up", "unreported")
			}
		}
		for _, wire := range paths["pseudowires"] {
			r.countPath("pseudowire", leaf(wire, "name"), current.Child("pseudowires").Entry(leaf(wire, "name")), "up", "circuit-down")
		}
		r.countLoops(intent, current, counts)
		return r
	}
	return g
}

func changedPaths(changes []commits.Change) []yangtree.Path {
	paths := make([]yangtree.Path, len(changes))
	for i, c := range changes {
		paths[i], _ = yangtree.ParsePath(c.Path) // The server has printed it.
	}
	return paths
}

// routerGoal has an agent's sessions up, but for those that were down before and
// that no change names.
func routerGoal(changes []commits.Change, before *yangtree.Node) goal {
	named := map[string]bool{}
	for _, path := range changedPaths(changes) {
		for _, elem := range path {
			for _, key := range elem.Keys {
				named[key] = true
			}
		}
	}
	g := goal{altered: map[string]bool{}}
	type sessionID struct{ kind, name string }
	excused := map[sessionID]bool{}
	for session := range before.At(sessionsPath).Entries() {
		switch name := leaf(session, "name"); {
		case len(changes) == 0:
		case leaf(session, "state") == "up":
			g.altered[name] = true
		case !slices.ContainsFunc(yangtree.ValuesAt("name", "binding", "remote-address")(session), func(word string) bool { return named[word] }):
			excused[sessionID{leaf(session, "kind"), name}] = true
		}
	}
	g.judge = func(state *yangtree.Node) *readiness {
		r := newReadiness()
		for session := range state.At(sessionsPath).Entries() {
			kind, name, state := leaf(session, "kind"), leaf(session, "name"), leaf(session, "state")
			if !excused[sessionID{kind, name}] && state != "admin-down" && kind != "multipoint-client" {
				r.count(&r.Paths, laggard{"session", name, state, sessionTrouble(session)}, "up")
			}
		}
		return r
	}
	return g
}

// readiness is how far a goal has been reached.
type readiness struct {
	Ready    bool      `json:"ready"`
	Routers  share     `json:"routers"`
	Paths    share     `json:"paths"`
	NotReady []laggard `json:"not-ready"`
}

type share struct {
	Ready int `json:"ready"`
	Total int `json:"total"`
}

// laggard is something that is waited for.
type laggard struct {
	Kind   string `json:"kind"`
	Name   string `json:"name"`
	Status string `json:"status"`
	Detail string `json:"detail,omitempty"`
}

func newReadiness() *readiness { return &readiness{NotReady: []laggard{}} }

func (r *readiness) count(in *share, l laggard, good ...string) {
	if in.Total++; slices.Contains(good, l.Status) {
		in.Ready++
		return
	}
	l.Status = cmp.Or(l.Status, "unknown")
	r.NotReady = append(r.NotReady, l)
}

func (r *readiness) countPath(kind, name string, entry *yangtree.Node, good ...string) {
	r.count(&r.Paths, laggard{kind, name, leaf(entry, "state", "status"), leaf(entry, "state", "detail")}, good...)
}

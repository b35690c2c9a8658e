// Package coverage works out, from a controller's intent and state, which links
// are monitored and what a cut would take down.
package coverage

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/model/receivers"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Network is a topology and the paths across it.
type Network struct {
	topology *network.Topology
	// down has the links that are down now.
	down map[string]bool
	// watched has the links that a session of their own watches now.
	watched map[string]bool
	// lapsedSessions has the status of each link whose own session gives no verdict now.
	lapsedSessions map[string]string
	// alike has, for each plan of loops, the links that only its loops watch and that they do not tell apart.
	alike [][]string
	// retired has the links that the intent has taken out.
	retired     map[string]bool
	lsps        []lsp
	tails       []tail
	pseudowires []pseudowire
}

type lsp struct {
	name, from, to string
	monitored      bool
	// routes has one for each of its sessions. One that is not known has a gap from end to end.
	routes []route
	// back is its reverse path, while that is in use.
	back []route
}

type tail struct {
	tree, node string
	monitored  bool
	lapsed     bool
	hops       []network.Hop
}

type pseudowire struct {
	name      string
	monitored bool
	lapsed    bool
	// nodes are its two ends, and lsps are those that carry it.
	nodes, lsps []string
	// hops has both directions, if it gives its own.
	hops []network.Hop
}

// Read takes the /network container, with its state.
func Read(intent *yangtree.Node) *Network {
	n := &Network{
		topology:       network.ReadTopology(intent),
		watched:        map[string]bool{},
		lapsedSessions: map[string]string{},
		retired:        map[string]bool{},
	}
	n.down = readDownLinks(intent, n.topology)
	for entry := range intent.Child("links").Entries() {
		n.addLink(entry)
	}
	for entry := range intent.Child("loop-plans").Entries() {
		n.addLoopPlan(entry, intent)
	}
	for entry := range intent.Child("lsps").Entries() {
		n.addLSP(entry, intent)
	}
	for entry := range intent.Child("trees").Entries() {
		n.addTails(entry, intent)
	}
	for entry := range intent.Child("pseudowires").Entries() {
		n.addPseudowire(entry)
	}
	return n
}

func enabled(entry *yangtree.Node) bool { return entry.Child("admin-down").Value() != "true" }

func (n *Network) addLink(entry *yangtree.Node) {
	name, state := entry.Child("name").Value(), entry.Child("state")
	n.retired[name] = entry.Child("retired").Value() == "true"
	if by := state.Child("watched-by").Value(); by != "bfd" && by != "echo" && by != "loop" {
		return
	}
	if hasLapsed(state) {
		n.lapsedSessions[name] = state.Child("status").Value()
	} else {
		n.watched[name] = true
	}
}

func (n *Network) addLoopPlan(plan, intent *yangtree.Node) {
	var alike []string
	for gap := range plan.Child("state").Child("gaps").Entries() {
		name := gap.Child("link").Value()
		byLoops := intent.Child("links").Entry(name).Child("state").Child("watched-by").Value() == "loop"
		if gap.Child("kind").Value() == "ambiguous" && byLoops && n.watched[name] {
			alike = append(alike, name)
		}
	}
	n.alike = append(n.alike, alike)
}

func (n *Network) addLSP(entry, intent *yangtree.Node) {
	l := lsp{
		name:      entry.Child("name").Value(),
		from:      entry.Child("from").Value(),
		to:        entry.Child("to").Value(),
		monitored: entry.Child("monitored").Value() != "false" && enabled(entry),
		routes:    n.routes(entry),
	}
	if mesh := network.MeshOf(entry); mesh != "" {
		l.monitored = enabled(intent.Child("meshes").Entry(mesh))
	}
	if reverse := entry.Child("state").Child("reverse"); reverse.Child("status").Value() == "in-use" {
		l.back = n.routes(intent.Child("lsps").Entry(reverse.Child("lsp").Value()))
		// It is this LSP's session that takes the way back.
		for i := range l.back {
			l.back[i].lapsed = hasLapsed(entry.Child("state"))
		}
	}
	n.lsps = append(n.lsps, l)
}

var shownBranches = yangtree.ValuesAt("state/branches/link")

func (n *Network) addTails(tree, intent *yangtree.Node) {
	links := receivers.TreeLinks(intent, tree)
	if len(links) == 0 {
		links = shownBranches(tree)
	}
	// A receiver group may have a link that is not found yet.
	links = slices.DeleteFunc(links, func(name string) bool {
		_, known := n.topology.Link(name)
		return !known
	})
	// The controller has checked that the links make a tree.
	branches, _ := network.Branch(n.topology, tree.Child("head").Value(), links)
	for _, node := range receivers.TreeTails(intent, tree) {
		n.tails = append(n.tails, tail{
			tree:      tree.Child("name").Value(),
			node:      node,
			monitored: enabled(tree),
			lapsed:    hasLapsed(tree.Child("tails").Entry(node).Child("state")),
			hops:      branches.To[node],
		})
	}
}

var (
	pseudowireNodes = yangtree.ValuesAt("a/node", "z/node")
	pseudowireLSPs  = yangtree.ValuesAt("a/lsp", "z/lsp")
)

func (n *Network) addPseudowire(entry *yangtree.Node) {
	// The controller has checked that the links join up.
	hops, _ := network.Walk(n.topology, entry.Child("a").Child("node").Value(), entry.Child("hops").Values())
	n.pseudowires = append(n.pseudowires, pseudowire{
		name:      entry.Child("name").Value(),
		monitored: enabled(entry),
		lapsed:    hasLapsed(entry.Child("state")),
		nodes:     pseudowireNodes(entry),
		lsps:      pseudowireLSPs(entry),
		hops:      slices.Concat(hops, network.Reversed(hops)),
	})
}

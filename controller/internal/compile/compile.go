// Package compile checks the operator's intent and derives each router's config
// from it. It refuses whatever an agent would, so that a commit that is accepted
// can be pushed. Its work follows the size of a change, not of the network.
package compile

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/multimap"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// maxErrors bounds a refusal, since one mistake can spoil thousands of paths.
const maxErrors = 20

// The lists of /network.
const (
	nodeList    = "nodes"
	linkList    = "links"
	riskList    = "risk-groups"
	chainList   = "key-chains"
	profileList = "profiles"
	lspList     = "lsps"
	meshList    = "meshes"
	treeList    = "trees"
	wireList    = "pseudowires"
)

// ref names an entry of one of those lists.
type ref struct{ list, name string }

func (r ref) path() yangtree.Path {
	return yangtree.Path{{Name: "network"}}.Child(r.list, "name", r.name)
}

// refuse returns an error about the entry, or about a leaf at a path within it.
func (r ref) refuse(within, format string, args ...any) error {
	return yangtree.Errorf(append(r.path(), yangtree.MustPath("/"+within)...), format, args...)
}

// Node is a router.
type Node struct {
	Name      string
	Addresses []netip.Addr
	// Agent is HOST:PORT in canonical form, or empty if the node has none.
	Agent   string
	Foreign Foreign
}

// Path is a monitored path.
type Path struct {
	correlate.Path
	AdminDown bool
	// Multipath says that its hops are learned, for each of several paths.
	Multipath bool
	// Kernel says that its ingress's agent takes the labels from the kernel, and has
	// a session for each next hop.
	Kernel bool
	// Mesh names the one that it is derived from, if any.
	Mesh string
	// Returns holds its reverse paths, by the words that sessions use for them.
	Returns map[string]Return
}

// Change is what a commit changes. A nil value stands for a removal.
type Change struct {
	Nodes       map[string]*Node
	Links       map[string][]Crossing
	Paths       map[string]*Path
	Trees       map[string]*Tree
	Pseudowires map[string]*Pseudowire
	RiskGroups  map[string][]string
	// Maintenance is that of nodes and links.
	Maintenance map[string]*correlate.Window
	// Routers holds the whole wanted config of each managed node that is affected.
	Routers map[string]*yangtree.Node

	network    *yangtree.Node
	lsps       map[string]*lsp
	pairs      map[string]*pair
	footprints map[ref]*footprint
}

// Compiler remembers the current intent, and what depends on what. The zero
// value has an empty intent.
type Compiler struct {
	network    *yangtree.Node
	nodes      map[string]*Node
	lsps       map[string]*lsp
	pairs      map[string]*pair
	footprints map[ref]*footprint
	routers    map[string]*yangtree.Node

	// There are many LSPs, so their footprints are not kept, and they have an index apart.
	lspUsers multimap.Map[ref, *lsp]
	users    multimap.Map[ref, ref]       // what else is derived from an entry
	between  multimap.Map[ref, string]    // the LSPs from one node to another
	twins    multimap.Map[match, *lsp]    // the LSPs that look alike to their egress
	keyUsers multimap.Map[keyUse, ref]    // what needs a key chain on a router
	claims   multimap.Map[claim, string]  // the node that has an address or an agent
	owners   multimap.Map[nodeClaim, ref] // what has a label or the like on a node
	sharers  multimap.Map[nodeClaim, ref] // what uses one that nothing may have to itself
}

// Plan checks an intent, given as the root of its tree, and works out how it
// differs from the current one. It changes nothing.
func (c *Compiler) Plan(intent *yangtree.Node) (*Change, error) {
	p := &planner{
		was: c,
		Change: Change{
			Nodes: map[string]*Node{}, Paths: map[string]*Path{}, RiskGroups: map[string][]string{},
			Links: map[string][]Crossing{}, Routers: map[string]*yangtree.Node{},
			network: intent.Child("network"), lsps: map[string]*lsp{}, pairs: map[string]*pair{},
			Trees: map[string]*Tree{}, Pseudowires: map[string]*Pseudowire{}, footprints: map[ref]*footprint{},
		},
		touched: map[ref]bool{}, chains: map[string]*keyChain{},
		links: map[string]*link{}, profiles: map[string]*profile{}, ways: map[ref][]*draft{},
	}
	// Each stage builds on those before it, so it runs only if they are sound.
	for _, stage := range [][]func(){
		{p.planNodes, p.planLinks, p.planRiskGroups, p.planMaintenance, p.planKeyChains, p.checkWebhooks},
		{p.planProfiles, p.planSettings},
		{p.planMeshes},
		{p.planLSPs},
		{p.checkTwins, p.planTrees, p.planPseudowires},
		{p.checkOwners},
		{p.planRouters},
	} {
		for _, step := range stage {
			step()
		}
		if err := p.err(); err != nil {
			return nil, err
		}
	}
	return new(p.Change), nil
}

// Adopt makes the intent of the latest plan the current one.
func (c *Compiler) Adopt(change *Change) {
	if c.nodes == nil {
		c.nodes, c.lsps, c.routers = map[string]*Node{}, map[string]*lsp{}, map[string]*yangtree.Node{}
		c.pairs, c.footprints = map[string]*pair{}, map[ref]*footprint{}
	}
	c.network = change.network
	for name, node := range change.Nodes {
		c.indexNode(c.nodes[name], false)
		c.indexNode(node, true)
		store(c.nodes, name, node)
		delete(c.routers, name)
	}
	for r, f := range change.footprints {
		c.indexFootprint(r, c.footprint(r), false)
		if c.indexFootprint(r, f, true); r.list != lspList {
			store(c.footprints, r, f)
		}
	}
	for name, l := range change.lsps {
		c.indexLSP(c.lsps[name], false)
		c.indexLSP(l, true)
		store(c.lsps, name, l)
	}
	for name, pair := range change.pairs {
		store(c.pairs, name, pair)
	}
	maps.Copy(c.routers, change.Routers)
}

// Agent returns the address of a managed node's agent.
func (c *Compiler) Agent(node string) string { return c.nodes[node].Agent }

func store[K comparable, V any](m map[K]*V, name K, v *V) {
	if v == nil {
		delete(m, name)
	} else {
		m[name] = v
	}
}

func (c *Compiler) indexNode(n *Node, member bool) {
	for _, claim := range n.claims() {
		c.claims.Set(claim, n.Name, member)
	}
}

func (c *Compiler) indexLSP(l *lsp, member bool) {
	if l == nil {
		return
	}
	if c.between.Set(between(l.Ingress, l.Egress), l.Name, member); l.binding != nil {
		c.twins.Set(l.match, l, member)
	}
}

// planner holds the work on one Change.
type planner struct {
	Change
	was     *Compiler
	errs    []error
	touched map[ref]bool // the entries to derive again

	// Entries of the new intent, as they are first needed.
	chains   map[string]*keyChain
	links    map[string]*link
	profiles map[string]*profile
	// ways are the LSPs between two nodes, and arrivals those of them that changed.
	ways     map[ref][]*draft
	arrivals multimap.Map[ref, string]
}

// ok notes an error, and reports whether there was none.
func (p *planner) ok(err error) bool {
	if err != nil {
		p.errs = append(p.errs, p.blameMesh(err))
	}
	return err == nil
}

func (p *planner) err() error {
	if extra := len(p.errs) - maxErrors; extra > 0 {
		more := yangtree.Errorf(nil, "and %d more errors", extra)
		return errors.Join(append(p.errs[:maxErrors:maxErrors], more)...)
	}
	return errors.Join(p.errs...)
}

// entry returns one of the new intent, or one that a mesh stands for, or nil.
func (p *planner) entry(r ref) *yangtree.Node {
	if r.list == lspList && p.pair(r.name) != nil {
		return p.pair(r.name).entry
	}
	return p.network.Child(r.list).Entry(r.name)
}

// changed yields the entries of a list that differ, nil for those that are gone.
func (p *planner) changed(list string) iter.Seq2[ref, *yangtree.Node] {
	return func(yield func(ref, *yangtree.Node) bool) {
		for before, after := range yangtree.ChangedEntries(p.was.network.Child(list), p.network.Child(list)) {
			named := after
			if named == nil {
				named = before
			}
			if !yield(ref{list, named.Child("name").Value()}, after) {
				return
			}
		}
	}
}

// due returns the entries of a list that have changed or were touched, in order.
func (p *planner) due(list string) []ref {
	for r := range p.changed(list) {
		p.touched[r] = true
	}
	refs := slices.DeleteFunc(slices.Collect(maps.Keys(p.touched)), func(r ref) bool { return r.list != list })
	slices.SortFunc(refs, func(a, b ref) int { return strings.Compare(a.name, b.name) })
	return refs
}

// touch marks what is derived from an entry.
func (p *planner) touch(r ref) {
	for user := range p.was.users.All(r) {
		p.touched[user] = true
	}
	for l := range p.was.lspUsers.All(r) {
		p.touched[ref{lspList, l.Name}] = true
	}
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

func undefined(what, name string) string { return fmt.Sprintf("%s %q is not defined", what, name) }

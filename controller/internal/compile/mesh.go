package compile

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// maxName is the length of the longest name that the models allow.
const maxName = 128

// pair is an LSP that a mesh stands for. From its entry on, it is compiled as any other.
type pair struct {
	mesh  string
	entry *yangtree.Node
}

// pair returns one of the new intent, or nil.
func (p *planner) pair(name string) *pair {
	if pair, changed := p.pairs[name]; changed {
		return pair
	}
	return p.was.pairs[name]
}

// changedLSPs returns those whose entries may differ, be they a mesh's or not.
func (p *planner) changedLSPs() (refs []ref) {
	for r := range p.changed(lspList) {
		refs = append(refs, r)
	}
	for name := range p.pairs {
		refs = append(refs, ref{lspList, name})
	}
	return refs
}

// meshEdit is a mesh before and after a commit. Either may be nil.
type meshEdit struct {
	ref
	before, after *yangtree.Node
	// stale are the nodes whose pairs have to be derived again.
	stale map[string]bool
}

func (p *planner) planMeshes() {
	edits := p.meshEdits()
	// All go first, since a name may pass from one pair to another.
	for _, e := range edits {
		e.eachPair(e.before, func(name, from, to string) bool {
			if old := p.was.pairs[name]; old != nil && old.mesh == e.name && betweenEndsOf(old.entry) == between(from, to) {
				p.pairs[name] = nil
			}
			return true
		})
	}
	for _, e := range edits {
		if e.after != nil && p.ok(p.checkMesh(e)) {
			e.eachPair(e.after, func(name, from, to string) bool { return p.ok(p.addPair(e, name, p.node(from), p.node(to))) })
		}
	}
	for r, entry := range p.changed(lspList) {
		if pair := p.pair(r.name); entry != nil && pair != nil {
			p.errs = append(p.errs, r.refuse("", "an LSP of mesh %q has the same name; rename one", pair.mesh))
		}
	}
	for name := range p.pairs {
		p.touched[ref{lspList, name}] = true
	}
}

// meshEdits returns the meshes that changed, or have a node that did, in order.
func (p *planner) meshEdits() (edits []meshEdit) {
	names := map[string]bool{}
	for r := range p.changed(meshList) {
		names[r.name] = true
	}
	if len(p.Nodes) > 0 {
		for entry := range p.network.Child(meshList).Entries() {
			names[entry.Child("name").Value()] = true
		}
	}
	for _, name := range sortedKeys(names) {
		e := meshEdit{ref{meshList, name}, p.was.network.Child(meshList).Entry(name), p.entry(ref{meshList, name}), map[string]bool{}}
		was, is := e.before.Child("nodes").Values(), e.after.Child("nodes").Values()
		alike := !slices.ContainsFunc(slices.Concat(e.before.Names(), e.after.Names()), func(leaf string) bool {
			return leaf != "nodes" && leaf != "description" && !yangtree.Equal(e.before.Child(leaf), e.after.Child(leaf))
		})
		for _, node := range slices.Concat(was, is) {
			if _, changed := p.Nodes[node]; changed || !alike || slices.Contains(was, node) != slices.Contains(is, node) {
				e.stale[node] = true
			}
		}
		if len(e.stale) > 0 {
			edits = append(edits, e)
		}
	}
	return edits
}

// eachPair visits the pairs in one version of the mesh that have a stale end, for as
// long as visit returns true.
func (e meshEdit) eachPair(version *yangtree.Node, visit func(name, from, to string) bool) {
	nodes := version.Child("nodes").Values()
	stale := slices.DeleteFunc(slices.Clone(nodes), func(node string) bool { return !e.stale[node] })
	for _, from := range nodes {
		others := stale
		if e.stale[from] {
			others = nodes
		}
		for _, to := range others {
			if from != to && !visit(strings.Join([]string{e.name, from, to}, ":"), from, to) {
				return
			}
		}
	}
}

// meshAddress returns the address of a node that is its FEC in a mesh.
func meshAddress(mesh *yangtree.Node, node *Node) netip.Addr {
	if version := mesh.Child("family"); version != nil {
		return node.address(version.Value() == "ipv6")
	}
	return node.firstAddress()
}

// checkMesh says once what would otherwise be said of many pairs.
func (p *planner) checkMesh(e meshEdit) error {
	monitored := false
	for _, name := range e.after.Child("nodes").Values() {
		node, version := p.node(name), e.after.Child("family")
		switch {
		case node == nil:
			return e.refuse("nodes", "%s", undefined("node", name))
		case meshAddress(e.after, node).IsValid():
		case version == nil:
			return e.refuse("nodes", "node %q has no address to make a FEC from", name)
		default:
			return e.refuse("nodes", "node %q has no %s address to make a FEC from", name, family(version.Value() == "ipv6"))
		}
		monitored = monitored || node.configured()
	}
	if !monitored {
		return e.refuse("nodes", "none of them has an agent or netconf, so nothing could monitor it")
	}
	return nil
}

func (p *planner) addPair(e meshEdit, name string, from, to *Node) error {
	switch other := p.pair(name); {
	case !from.configured() && !to.managed(): // Nothing could monitor it.
		return nil
	case utf8.RuneCountInString(name) > maxName:
		return e.refuse("", "the name of its LSP %q has more than %d characters; shorten the mesh's or the nodes'", name, maxName)
	case other != nil:
		return e.refuse("", "its LSP from %q to %q would be named %q, as one of mesh %q is; use names without colons", from.Name, to.Name, name, other.mesh)
	case p.network.Child(lspList).Entry(name) != nil:
		return e.refuse("", "its LSP from %q to %q would be named %q, as an entry of lsps is; rename one", from.Name, to.Name, name)
	}
	out := object(e.after, "profile", "admin-down")
	if from.managed() {
		carry(out, e.after, "table", "multipath")
	}
	own := meshAddress(e.after, to)
	host := netip.PrefixFrom(own, own.BitLen())
	if out["from"], out["to"], out["fec"] = from.Name, to.Name, (fields{"ldp": host}); e.after.Child("fec").Value() == "sr-prefix" {
		out["fec"] = fields{"sr-prefix": fields{"prefix": host}}
	}
	entry, err := schema.Network().Make(ref{lspList, name}.path(), out)
	if err == nil {
		p.pairs[name] = &pair{e.name, entry}
	}
	return err
}

// blameMesh moves an error about a pair to its mesh, which is what the operator wrote.
func (p *planner) blameMesh(err error) error {
	e, ok := errors.AsType[*yangtree.Error](err)
	if !ok || len(e.Path) < 2 || e.Path[1].Name != lspList || p.pair(e.Path[1].Keys["name"]) == nil {
		return err
	}
	return ref{meshList, p.pair(e.Path[1].Keys["name"]).mesh}.refuse("", "%v", err)
}

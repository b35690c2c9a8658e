package lsp

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// maxName is the length of the longest name that the models allow.
const maxName = 128

type meshEntry = model.PathpulseNetwork_Network_Meshes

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
func (p *planner) changedLSPs() (refs []compile.Ref) {
	for r := range p.Changed(lspList) {
		refs = append(refs, r)
	}
	for name := range p.pairs {
		refs = append(refs, lspRef(name))
	}
	return refs
}

// meshEdit is a mesh before and after a commit. Either may be nil.
type meshEdit struct {
	compile.Ref
	before, after *yangtree.Node
	// stale are the nodes whose pairs have to be derived again.
	stale map[string]bool
}

func (p *planner) planMeshes() {
	edits := p.meshEdits()
	// All go first, since a name may pass from one pair to another.
	for _, e := range edits {
		e.eachPair(e.before, func(name, from, to string) bool {
			if old := p.was.pairs[name]; old != nil && old.mesh == e.Name && betweenEndsOf(old.entry) == between(from, to) {
				p.pairs[name] = nil
			}
			return true
		})
	}
	for _, e := range edits {
		mesh := new(meshEntry)
		if e.after != nil && p.ok(p.checkMesh(e)) && p.ok(yangtree.Decode(e.after, mesh)) {
			e.eachPair(e.after, func(name, from, to string) bool { return p.ok(p.addPair(e, mesh, name, p.Node(from), p.Node(to))) })
		}
	}
	for r, entry := range p.Changed(lspList) {
		if pair := p.pair(r.Name); entry != nil && pair != nil {
			p.OK(r.Refuse("", "an LSP of mesh %q has the same name; rename one", pair.mesh))
		}
	}
	for name := range p.pairs {
		p.MarkDue(lspRef(name))
	}
}

// meshEdits returns the meshes that changed, or have a node that did, in order.
func (p *planner) meshEdits() (edits []meshEdit) {
	names := map[string]bool{}
	for r := range p.Changed(meshList) {
		names[r.Name] = true
	}
	if p.AnyNodeChanged() {
		for entry := range p.List(meshList).Entries() {
			names[entry.Child("name").Value()] = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		e := meshEdit{meshRef(name), p.OldEntry(meshRef(name)), p.Entry(meshRef(name)), map[string]bool{}}
		was, is := e.before.Child("nodes").Values(), e.after.Child("nodes").Values()
		alike := !slices.ContainsFunc(slices.Concat(e.before.Names(), e.after.Names()), func(leaf string) bool {
			return leaf != "nodes" && leaf != "description" && !yangtree.Equal(e.before.Child(leaf), e.after.Child(leaf))
		})
		for _, node := range slices.Concat(was, is) {
			if p.NodeChanged(node) || !alike || slices.Contains(was, node) != slices.Contains(is, node) {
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
			if from != to && !visit(strings.Join([]string{e.Name, from, to}, ":"), from, to) {
				return
			}
		}
	}
}

// meshAddress returns the address of a node that is its FEC in a mesh.
func meshAddress(mesh *yangtree.Node, node *intended.Node) netip.Addr {
	if version := mesh.Child("family"); version != nil {
		return node.Address(version.Value() == "ipv6")
	}
	return node.FirstAddress()
}

// checkMesh says once what would otherwise be said of many pairs.
func (p *planner) checkMesh(e meshEdit) error {
	monitored, sends := false, false
	for _, name := range e.after.Child("nodes").Values() {
		node, version := p.Node(name), e.after.Child("family")
		switch {
		case node == nil:
			return e.Refuse("nodes", "%s", compile.Undefined("node", name))
		case meshAddress(e.after, node).IsValid() || node.FindsAddresses:
		case version == nil:
			return e.Refuse("nodes", "node %q has no address to make a FEC from", name)
		default:
			return e.Refuse("nodes", "node %q has no %s address to make a FEC from", name, rules.Family(version.Value() == "ipv6"))
		}
		monitored = monitored || node.Managed()
		sends = sends || node.HasAgent()
	}
	switch probe := e.after.Child("probe").Value(); {
	case probe != "loop" && e.after.Child("min-hops") != nil:
		return e.Refuse("min-hops", onlyLoopsCountHops)
	case probe == "" || probe == "bfd":
	case !sends:
		return e.Refuse("probe", "%s is sent by an agent, and none of the nodes has one", probe)
	case e.after.Child("multipath") != nil:
		return e.Refuse("multipath", "with probe %s, no equal-cost paths are searched for; leave this out, or use bfd", probe)
	}
	if !monitored {
		return e.Refuse("nodes", "none of them has an agent or netconf, so nothing could monitor it")
	}
	return nil
}

func (p *planner) addPair(e meshEdit, mesh *meshEntry, name string, from, to *intended.Node) error {
	switch other := p.pair(name); {
	case !from.Managed() && !to.HasAgent(): // Nothing could monitor it.
		return nil
	case !from.HasAgent() && mesh.GetProbe() != model.PathpulseNetwork_Probe_bfd: // Only an agent sends those.
		return nil
	case utf8.RuneCountInString(name) > maxName:
		return e.Refuse("", "the name of its LSP %q has more than %d characters; shorten the mesh's or the nodes'", name, maxName)
	case other != nil:
		return e.Refuse("", "its LSP from %q to %q would be named %q, as one of mesh %q is; use names without colons", from.Name, to.Name, name, other.mesh)
	case p.Entry(lspRef(name)) != nil:
		return e.Refuse("", "its LSP from %q to %q would be named %q, as an entry of lsps is; rename one", from.Name, to.Name, name)
	}
	fec := meshAddress(e.after, to)
	if awaitsAddress(from, to, fec) {
		return nil
	}
	out := &intentEntry{Name: &name, From: &from.Name, To: &to.Name, Profile: mesh.Profile, AdminDown: mesh.AdminDown}
	if mesh.Probe != model.PathpulseNetwork_Probe_bfd {
		out.Probe, out.MinHops = mesh.Probe, mesh.MinHops
	}
	if from.HasAgent() {
		out.Table = mesh.Table
		out.Multipath = (*model.PathpulseNetwork_Network_Lsps_Multipath)(mesh.Multipath)
	}
	if host := hostPrefix(fec); mesh.Fec == model.PathpulseNetwork_MeshFec_sr_prefix {
		out.GetOrCreateFec().GetOrCreateSrPrefix().Prefix = host
	} else {
		out.GetOrCreateFec().Ldp = host
	}
	entry, err := schema.Network().Encode(lspRef(name).Path(), out)
	if err == nil {
		p.pairs[name] = &pair{e.Name, entry}
	}
	return err
}

// awaitsAddress reports whether a pair lacks its FEC or its source, for want of a loopback that
// an agent may yet report.
func awaitsAddress(from, to *intended.Node, fec netip.Addr) bool {
	if !fec.IsValid() {
		return true
	}
	return from.HasAgent() && !from.Address(fec.Is6()).IsValid() && (from.FindsAddresses || to.FindsAddresses)
}

// blameMesh moves an error about a pair to its mesh, which is what the operator wrote.
func (p *planner) blameMesh(err error) error {
	e, ok := errors.AsType[*yangtree.Error](err)
	if !ok || len(e.Path) < 2 || e.Path[1].Name != lspList || p.pair(e.Path[1].Keys["name"]) == nil {
		return err
	}
	return meshRef(p.pair(e.Path[1].Keys["name"]).mesh).Refuse("", "%v", err)
}

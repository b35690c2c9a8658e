package lsp

import (
	"reflect"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/multimap"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// The lists of /network that this kind compiles.
const (
	lspList  = "lsps"
	meshList = "meshes"
)

func lspRef(name string) compile.Ref { return compile.Ref{List: lspList, Name: name} }

func meshRef(name string) compile.Ref { return compile.Ref{List: meshList, Name: name} }

// compiled is an LSP with both of its ends derived.
type compiled struct {
	Spec
	profile *compile.Profile
	// keyChain is the one that its ends are given.
	keyChain  string
	policy    reversePolicy
	monitored bool
	// links are the hops that the intent gives.
	links []string
	// ingress and binding are the routers' entries, nil at an end that is not managed.
	ingress, binding *yangtree.Node
	match            match
	// sessionGroup names what it takes up at a foreign ingress.
	sessionGroup string
	// entrance is set for a round trip, whose ingress may have no entry. endsTunnel says that its
	// packets reach a reflector in UDP.
	entrance   *compile.Entrance
	endsTunnel bool
}

// Footprint is made anew each time, since there are many LSPs.
func (l *compiled) Footprint() *compile.Footprint {
	f := &compile.Footprint{KeyChain: l.keyChain, Sources: make([]compile.Ref, 0, 3+len(l.links))}
	f.Route = compile.Route{Table: l.Route.Table, Prefix: l.Route.Prefix}
	if l.Mesh != "" {
		f.Origin = meshRef(l.Mesh)
	}
	f.Sources = append(f.Sources, compile.NodeRef(l.Ingress), compile.NodeRef(l.Egress), l.profile.Ref)
	for _, link := range l.links {
		f.Sources = append(f.Sources, compile.LinkRef(link))
	}
	for _, back := range l.Returns {
		f.Sources = append(f.Sources, between(l.Egress, l.Ingress))
		for _, hop := range back.Hops {
			f.Sources = append(f.Sources, compile.LinkRef(hop.Link))
		}
	}
	for _, label := range l.egressLabels() {
		f.Shares = append(f.Shares, compile.LabelClaim(l.Egress, label))
	}
	if l.sessionGroup != "" {
		f.Claims = append(f.Claims, compile.Claim{Node: l.Ingress, What: l.sessionGroup})
	}
	if l.turn() == correlate.Forwarded {
		f.Claims = append(f.Claims, compile.LoopClaim(l.Ingress, l.ID.Name))
	}
	f.Place(l.Ingress, compile.MPLSPath(), l.ingress)
	f.Place(l.Egress, compile.MPLSPath(), l.binding)
	return f
}

// egressLabels returns the ordinary labels that it reaches an agent with.
func (l *compiled) egressLabels() mpls.Stack {
	labels, _ := mpls.ParseStack(l.match.labels, false)
	return labels
}

// heldAtEgress reports whether the egress has to hold the session down, for want
// of an ingress that we could tell to.
func (l *compiled) heldAtEgress() bool { return l.AdminDown && l.ingress == nil }

func (l *compiled) equal(other *compiled) bool {
	return other != nil && l.profile.Ref == other.profile.Ref && l.monitored == other.monitored &&
		slices.Equal(l.links, other.links) && reflect.DeepEqual(l.Spec, other.Spec) &&
		l.match == other.match && l.endsTunnel == other.endsTunnel && reflect.DeepEqual(l.entrance, other.entrance) &&
		yangtree.Equal(l.ingress, other.ingress) && yangtree.Equal(l.binding, other.binding)
}

// compiler has the indexes of the current intent's LSPs.
type compiler struct {
	pairs     map[string]*pair
	between   multimap.Map[compile.Ref, string] // the LSPs from one node to another
	twins     multimap.Map[match, *compiled]
	reflected multimap.Map[string, *compiled] // the LSPs that an agent reflects
}

func newCompiler() compile.Kind { return &compiler{pairs: map[string]*pair{}} }

func (*compiler) NodeLeaves() []string {
	return []string{"/network/lsps/from", "/network/lsps/to", "/network/meshes/nodes"}
}

func (c *compiler) Plan(plan *compile.Plan) compile.Steps { return c.newPlanner(plan).steps() }

func (c *compiler) newPlanner(plan *compile.Plan) *planner {
	return &planner{
		Plan:  plan,
		was:   c,
		lsps:  map[string]*compiled{},
		pairs: map[string]*pair{},
		ways:  map[compile.Ref][]*draft{},
	}
}

func (c *compiler) index(l *compiled, member bool) {
	c.between.Set(between(l.Ingress, l.Egress), l.ID.Name, member)
	if l.binding != nil {
		c.twins.Set(l.match, l, member)
	}
	if l.needsReflector() {
		c.reflected.Set(l.Egress, l, member)
	}
}

// planner holds the work on the LSPs of one commit.
type planner struct {
	*compile.Plan
	was *compiler

	// lsps and pairs have those that change, nil for a removal. replaced has the old LSPs.
	lsps     map[string]*compiled
	pairs    map[string]*pair
	replaced []*compiled

	// ways are the LSPs between two nodes, and arrivals those of them that changed.
	ways     map[compile.Ref][]*draft
	arrivals multimap.Map[compile.Ref, string]
}

func (p *planner) steps() compile.Steps {
	return compile.Steps{Expand: p.planMeshes, DeriveCarriers: p.planLSPs, Carrier: p.carrier, Derive: p.planEgresses, Adopt: p.adopt}
}

// planEgresses does what depends on all the LSPs that end at a node.
func (p *planner) planEgresses() {
	p.checkTwins()
	p.planReflectors()
}

// ok notes an error, and reports whether there was none.
func (p *planner) ok(err error) bool { return err == nil || p.OK(p.blameMesh(err)) }

// entry returns an LSP's entry, be it written or one that a mesh stands for, or nil.
func (p *planner) entry(r compile.Ref) *yangtree.Node {
	if pair := p.pair(r.Name); pair != nil {
		return pair.entry
	}
	return p.Entry(r)
}

// old returns an LSP of the current intent, or nil.
func (p *planner) old(name string) *compiled {
	l, _ := p.OldDerived(lspRef(name)).(*compiled)
	return l
}

func (p *planner) planLSPs() {
	p.touchForwardLSPs()
	due := p.Due(lspList)
	for i, result := range p.deriveAll(due) {
		if p.ok(result.err) {
			p.replace(due[i], result.lsp)
		}
	}
}

// replace records an LSP, or its removal for nil, unless nothing about it has changed.
func (p *planner) replace(r compile.Ref, l *compiled) {
	old := p.old(r.Name)
	if l != nil && l.equal(old) {
		return
	}
	if old != nil {
		p.replaced = append(p.replaced, old)
	}
	p.lsps[r.Name] = l
	p.Touch(r)

	var derived compile.Derived
	var monitored intended.Entry
	if l != nil {
		derived = l
		if l.monitored {
			monitored = &l.Spec
		}
	}
	p.Derive(r, derived)
	p.Monitor(network.LSPID(r.Name), monitored)
}

func (p *planner) adopt() {
	for _, old := range p.replaced {
		p.was.index(old, false)
	}
	for _, l := range p.lsps {
		if l != nil {
			p.was.index(l, true)
		}
	}
	for name, pair := range p.pairs {
		if pair == nil {
			delete(p.was.pairs, name)
		} else {
			p.was.pairs[name] = pair
		}
	}
}

func (p *planner) carrier(name string) *compile.Carrier {
	l, changed := p.lsps[name]
	if !changed {
		l = p.old(name)
	}
	if l == nil {
		return nil
	}
	entrance := l.entrance
	if entrance == nil {
		var in ingressEntry // It has every leaf that a return path has.
		p.OK(yangtree.Decode(l.ingress, &in))
		entrance = &compile.Entrance{Labels: in.Labels, Interface: in.Interface, NextHop: in.NextHop, InUDP: in.MplsInUdp, TrafficClass: in.TrafficClass}
	}
	return &compile.Carrier{
		Path:         l.Path,
		Ref:          lspRef(name),
		KernelLabels: l.Kernel,
		Entrance:     *entrance,
		EgressLabels: l.egressLabels(),
	}
}

// derived is empty for an LSP that is gone.
type derived struct {
	lsp *compiled
	err error
}

// deriveAll leaves what needs only the draft to other cores.
func (p *planner) deriveAll(refs []compile.Ref) []derived {
	const batch = 128
	results := make([]derived, len(refs))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for first := 0; first < len(refs); first += batch {
		drafts := make([]*draft, min(batch, len(refs)-first))
		for i := range drafts {
			drafts[i], results[first+i].err = p.draft(refs[first+i])
		}
		group.Go(func() error {
			for i, d := range drafts {
				if result := &results[first+i]; d != nil && result.err == nil {
					*result = derived{d.compiled, d.take((*draft).shape, (*draft).deriveEnds)}
				}
			}
			return nil
		})
	}
	_ = group.Wait() // The errors are in the results.
	return results
}

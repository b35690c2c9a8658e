// Package compile checks the operator's intent and derives each router's config
// from it. It refuses whatever an agent would, so that a commit that is accepted
// can be pushed. Its work follows the size of a change, not of the network.
//
// It knows nodes, links, profiles and keys. What is monitored is left to each Kind.
package compile

import (
	"maps"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/merge"
	"github.com/pathpulse/pathpulse/controller/internal/multimap"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Config configures a Compiler.
type Config struct {
	Kinds []Kind
	// CheckLogin and CheckWebhook say why the part of the controller that uses one could not.
	CheckLogin   func(intended.Login) error
	CheckWebhook func(entry *yangtree.Node) error
}

// Compiler remembers the current intent, and what depends on what.
type Compiler struct {
	config Config
	// whole is the /network container, and intent is that without the holds.
	whole, intent *yangtree.Node
	holds         map[Ref]Hold
	merged        *merge.Topology

	nodes   map[string]*intended.Node
	derived map[Ref]*derivation
	routers map[string]*yangtree.Node

	// reported has the entry of reported-routes for each table.
	reported    map[uint32]*yangtree.Node
	routeCounts routeCounts

	linksAt    multimap.Map[string, string]   // the links of a node
	users      multimap.Map[Ref, *derivation] // what is derived from an entry
	keyUsers   multimap.Map[keyUse, Ref]      // what needs a key chain on a router
	identities multimap.Map[identity, string] // the node that has an address or an agent
	owners     multimap.Map[Claim, Ref]       // what has a label or the like on a node
	sharers    multimap.Map[Claim, Ref]       // what uses one that nothing may have to itself
}

// New returns a Compiler with an empty intent.
func New(config Config) *Compiler {
	return &Compiler{
		config:      config,
		merged:      merge.New(merge.Read(nil), &intended.Findings{}),
		reported:    map[uint32]*yangtree.Node{},
		routeCounts: routeCounts{},
		nodes:       map[string]*intended.Node{},
		derived:     map[Ref]*derivation{},
		routers:     map[string]*yangtree.Node{},
	}
}

// Change is what a commit changes, with all that a Compiler needs to adopt it.
type Change struct {
	intended.Change

	whole, intent *yangtree.Node
	holds         map[Ref]Hold
	merged        *merge.Topology
	derived       map[Ref]revision
	steps         []Steps
	// routeCounts has differences, and reported the entries that change.
	routeCounts routeCounts
	reported    map[uint32]*yangtree.Node
}

// Plan checks an intent, given as the root of its tree, and works out how it
// differs from the current one. It changes nothing.
func (c *Compiler) Plan(intent *yangtree.Node) (*Change, error) {
	return c.plan(intent, c.merged.Findings, false)
}

// PlanWith is Plan for an intent that has been accepted before, with findings that may be new.
// An entry that does not fit them is put on hold.
func (c *Compiler) PlanWith(intent *yangtree.Node, found *intended.Findings) (*Change, error) {
	return c.plan(intent, found, len(found.Nodes)+len(found.Links) > 0)
}

func (c *Compiler) plan(root *yangtree.Node, found *intended.Findings, lenient bool) (*Change, error) {
	intent := root.Child("network")
	merged := c.merge(intent, found)
	h := &holder{was: c, whole: intent, rest: root, holds: map[Ref]Hold{}, lenient: lenient}
	for {
		p := newPlan(c, h.rest.Child("network"), merged)
		p.run()
		if len(p.errs) == 0 {
			p.change.whole, p.change.holds = intent, h.holds
			return p.change, nil
		}
		if !h.holdFailed(p.errs) {
			return nil, p.err()
		}
	}
}

// merge returns the topology of an intent and some findings. It is the current one if neither
// has changed it.
func (c *Compiler) merge(intent *yangtree.Node, found *intended.Findings) *merge.Topology {
	for _, list := range [...]string{nodeList, linkList, riskList} {
		if !yangtree.Equal(c.intent.Child(list), intent.Child(list)) {
			return merge.New(merge.Read(intent), found)
		}
	}
	if found != c.merged.Findings {
		return merge.New(c.merged.Declared, found)
	}
	return c.merged
}

// Topology returns the current intent's, merged with the findings.
func (c *Compiler) Topology() *merge.Topology { return c.merged }

// run takes the steps of a plan, until one stage has errors.
func (p *Plan) run() {
	var expand, carriers, derive []func()
	for _, kind := range p.was.config.Kinds {
		steps := kind.Plan(p)
		p.change.steps = append(p.change.steps, steps)
		expand = append(expand, steps.Expand)
		carriers = append(carriers, steps.DeriveCarriers)
		derive = append(derive, steps.Derive)
	}
	// Each stage builds on those before it, so it runs only if they are sound.
	for _, stage := range [][]func(){
		{p.planNodes, p.planLinks, p.planRiskGroups, p.planMaintenance, p.planKeyChains, p.checkWebhooks},
		{p.planProfiles, p.planSettings},
		expand,
		carriers,
		derive,
		{p.checkOwners},
		{p.planRouters},
	} {
		for _, step := range stage {
			if step != nil {
				step()
			}
		}
		if len(p.errs) > 0 {
			return
		}
	}
}

// Adopt makes the intent of the latest plan the current one.
func (c *Compiler) Adopt(change *Change) {
	c.intent = change.intent
	c.whole = change.whole
	c.holds = change.holds
	c.adoptReportedRoutes(change)
	for name := range change.Links {
		c.indexLink(c.merged.Links[name], false)
		c.indexLink(change.merged.Links[name], true)
	}
	c.merged = change.merged
	for name, node := range change.Nodes {
		c.indexNode(c.nodes[name], false)
		c.indexNode(node, true)
		store(c.nodes, name, node)
		delete(c.routers, name)
	}
	for r, next := range change.derived {
		old := c.derived[r]
		c.index(old, old.footprint(), false)
		c.index(next.derivation, next.footprint, true)
		store(c.derived, r, next.derivation)
	}
	for _, steps := range change.steps {
		if steps.Adopt != nil {
			steps.Adopt()
		}
	}
	maps.Copy(c.routers, change.Routers)
}

// Agent returns the address of a managed node's agent.
func (c *Compiler) Agent(node string) string { return c.nodes[node].Agent }

// Routers returns the current config of each managed node. The caller must not change the map.
func (c *Compiler) Routers() map[string]*yangtree.Node { return c.routers }

func store[K comparable, V any](m map[K]*V, key K, v *V) {
	if v == nil {
		delete(m, key)
	} else {
		m[key] = v
	}
}

func (c *Compiler) indexLink(l network.Link, member bool) {
	if l.Name != "" {
		c.linksAt.Set(l.A.Node, l.Name, member)
		c.linksAt.Set(l.Z.Node, l.Name, member)
	}
}

func (c *Compiler) indexNode(n *intended.Node, member bool) {
	for _, id := range identitiesOf(n) {
		c.identities.Set(id, n.Name, member)
	}
}

// Package compile checks the operator's intent and derives each router's config
// from it. It refuses whatever an agent would, so that a commit that is accepted
// can be pushed. Its work follows the size of a change, not of the network.
//
// It knows nodes, links, profiles and keys. What is monitored is left to each Kind.
package compile

import (
	"maps"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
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
	config  Config
	intent  *yangtree.Node // the /network container
	found   *intended.Findings
	nodes   map[string]*intended.Node
	links   map[string]*network.Link
	derived map[Ref]*derivation
	routers map[string]*yangtree.Node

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
		config:  config,
		found:   &intended.Findings{},
		links:   map[string]*network.Link{},
		nodes:   map[string]*intended.Node{},
		derived: map[Ref]*derivation{},
		routers: map[string]*yangtree.Node{},
	}
}

// Change is what a commit changes, with all that a Compiler needs to adopt it.
type Change struct {
	intended.Change

	intent  *yangtree.Node
	found   *intended.Findings
	derived map[Ref]revision
	steps   []Steps
}

// Plan checks an intent, given as the root of its tree, and works out how it
// differs from the current one. It changes nothing.
func (c *Compiler) Plan(intent *yangtree.Node) (*Change, error) { return c.PlanWith(intent, c.found) }

// PlanWith is Plan, with other findings than the current ones.
func (c *Compiler) PlanWith(intent *yangtree.Node, found *intended.Findings) (*Change, error) {
	p := newPlan(c, intent.Child("network"), found)
	var expand, carriers, derive []func()
	for _, kind := range c.config.Kinds {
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
		if err := p.err(); err != nil {
			return nil, err
		}
	}
	return p.change, nil
}

// Adopt makes the intent of the latest plan the current one.
func (c *Compiler) Adopt(change *Change) {
	c.intent = change.intent
	c.found = change.found
	for name, link := range change.Links {
		c.indexLink(c.links[name], false)
		c.indexLink(link, true)
		store(c.links, name, link)
	}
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

func (c *Compiler) indexLink(l *network.Link, member bool) {
	if l != nil {
		c.linksAt.Set(l.A.Node, l.Name, member)
		c.linksAt.Set(l.Z.Node, l.Name, member)
	}
}

func (c *Compiler) indexNode(n *intended.Node, member bool) {
	for _, id := range identitiesOf(n) {
		c.identities.Set(id, n.Name, member)
	}
}

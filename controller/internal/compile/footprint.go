package compile

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/multimap"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// footprint is what one entry of the intent is derived from, and what it puts on
// routers. Everything that is monitored has one, whatever its kind.
type footprint struct {
	// lsp is set for that of an LSP.
	lsp      *lsp
	sources  []ref
	entries  []placement
	keyChain string
	// claims are its alone, and shares what only others like it may use too.
	claims, shares []nodeClaim
}

// placement is one entry of a router's config.
type placement struct {
	node string
	// parent is the path of the container that holds it, which many share.
	parent yangtree.Path
	value  *yangtree.Node
}

// nodeClaim is something that only one entry of the intent may have on a node.
type nodeClaim struct{ node, what string }

func labelClaim(node string, label mpls.Label) nodeClaim {
	return nodeClaim{node, "label " + label.String()}
}

// place adds a router's entry, unless that end is not managed and has none.
func (f *footprint) place(node string, parent yangtree.Path, value *yangtree.Node) {
	if value != nil {
		f.entries = append(f.entries, placement{node, parent, value})
	}
}

func (f *footprint) keyUses() []keyUse {
	if f == nil || f.keyChain == "" {
		return nil
	}
	uses := make([]keyUse, len(f.entries))
	for i, e := range f.entries {
		uses[i] = keyUse{e.node, f.keyChain}
	}
	return uses
}

// footprint returns that of an entry of the current intent, or nil.
func (c *Compiler) footprint(r ref) *footprint {
	if l := c.lsps[r.name]; l != nil && r.list == lspList {
		return l.footprint()
	}
	return c.footprints[r]
}

func (c *Compiler) indexFootprint(r ref, f *footprint, member bool) {
	if f == nil {
		return
	}
	for _, source := range f.sources {
		if f.lsp != nil {
			c.lspUsers.Set(source, f.lsp, member)
		} else {
			c.users.Set(source, r, member)
		}
	}
	for _, use := range f.keyUses() {
		c.keyUsers.Set(use, r, member)
	}
	for _, claim := range f.claims {
		c.owners.Set(claim, r, member)
	}
	for _, claim := range f.shares {
		c.sharers.Set(claim, r, member)
	}
}

func (p *planner) changedFootprints() []ref {
	return slices.SortedFunc(maps.Keys(p.footprints), func(a, b ref) int {
		return cmp.Or(cmp.Compare(a.list, b.list), cmp.Compare(a.name, b.name))
	})
}

func (p *planner) checkOwners() {
	owners, sharers := map[nodeClaim]ref{}, map[nodeClaim]ref{}
	// check refuses a claim that is held, by a changed entry so far or an unchanged one.
	check := func(r ref, claim nodeClaim, fresh map[nodeClaim]ref, before *multimap.Map[nodeClaim, ref]) {
		holder, taken := fresh[claim]
		for other := range before.All(claim) {
			if _, changed := p.footprints[other]; !changed {
				holder, taken = other, true
				break
			}
		}
		if taken {
			p.ok(r.refuse("", "at node %q, %s is taken by %q", claim.node, claim.what, holder.name))
		}
	}
	for _, r := range p.changedFootprints() {
		f := cmp.Or(p.footprints[r], &footprint{})
		for _, claim := range f.claims {
			check(r, claim, owners, &p.was.owners)
			check(r, claim, sharers, &p.was.sharers)
			owners[claim] = r
		}
		for _, claim := range f.shares {
			check(r, claim, owners, &p.was.owners)
			sharers[claim] = r
		}
	}
}

// planRouters carries the changed footprints and key chains into the routers' configs.
func (p *planner) planRouters() {
	for name, node := range p.Nodes {
		if node.configured() {
			p.Routers[name] = p.router(name)
		}
	}
	uses := map[keyUse]int{}                  // how the number of users changes
	for _, r := range p.changedFootprints() { // In order, one entry is put beside the last.
		old, f := p.was.footprint(r), p.footprints[r]
		p.move(old, f)
		for _, use := range old.keyUses() {
			uses[use]--
		}
		for _, use := range f.keyUses() {
			uses[use]++
		}
	}
	p.placeKeys(uses)
	for name, config := range p.Routers {
		// A router with nothing to do is left with no trace of us.
		if config.At(instancePath()).Child("bfd") == nil {
			p.Routers[name] = schema.Router().Empty()
		}
	}
}

// move replaces one footprint's entries with another's. Either may be nil.
func (p *planner) move(from, to *footprint) {
	for _, e := range cmp.Or(from, &footprint{}).entries {
		p.put(e.node, e.value.PathIn(e.parent), nil)
	}
	for _, e := range cmp.Or(to, &footprint{}).entries {
		p.put(e.node, e.value.PathIn(e.parent), e.value)
	}
}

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

// Derived is what a kind has made of an entry. The Compiler keeps it while the entry is current.
type Derived interface {
	// Footprint returns the same each time. A kind with many entries saves memory by making it anew.
	Footprint() *Footprint
}

// Footprint is what one entry of the intent is derived from, and what it puts on
// routers. Everything that is monitored has one, whatever its kind.
type Footprint struct {
	Sources []Ref
	// KeyChain is given to each router that gets an entry.
	KeyChain string
	// Claims are the entry's alone. Other entries may share its Shares, but not claim them.
	Claims, Shares []Claim
	// Origin is the entry that the operator wrote, if this one was expanded from it.
	Origin Ref
	// Route is zero unless the entry follows the forwarding tables.
	Route Route

	entries []placement
}

// Footprint lets a Footprint stand as the Derived of an entry that has nothing else to keep.
func (f *Footprint) Footprint() *Footprint { return f }

// derivation is an entry that has been derived.
type derivation struct {
	ref    Ref
	result Derived
}

func (d *derivation) footprint() *Footprint {
	if d == nil {
		return nil
	}
	return d.result.Footprint()
}

// revision is what a plan makes of an entry. It is zero for one that is gone.
type revision struct {
	derivation *derivation
	footprint  *Footprint
}

// placement is one entry of a router's config.
type placement struct {
	node string
	// parent is the path of the container that holds it, which many share.
	parent yangtree.Path
	value  *yangtree.Node
	// kept says that the footprint which this one replaces has it too.
	kept bool
}

// Claim is something that only one entry of the intent may have on a node.
type Claim struct{ Node, What string }

// LabelClaim is the claim to a label that a node receives.
func LabelClaim(node string, label mpls.Label) Claim {
	return Claim{node, "label " + label.String()}
}

// Place adds a router's entry, unless that end is not managed and has none.
func (f *Footprint) Place(node string, parent yangtree.Path, value *yangtree.Node) {
	if value != nil {
		f.entries = append(f.entries, placement{node: node, parent: parent, value: value})
	}
}

// Include adds the claims and the entries of a part. If the entry's current footprint has the
// same part it is kept, and its routers are not disturbed.
func (f *Footprint) Include(part *Footprint, kept bool) {
	f.Claims = append(f.Claims, part.Claims...)
	f.Shares = append(f.Shares, part.Shares...)
	for _, e := range part.entries {
		e.kept = kept
		f.entries = append(f.entries, e)
	}
}

func (f *Footprint) keyUses() []keyUse {
	if f == nil || f.KeyChain == "" {
		return nil
	}
	uses := make([]keyUse, len(f.entries))
	for i, e := range f.entries {
		uses[i] = keyUse{e.node, f.KeyChain}
	}
	return uses
}

func (c *Compiler) index(d *derivation, f *Footprint, member bool) {
	if d == nil {
		return
	}
	r := d.ref
	for _, source := range f.Sources {
		c.users.Set(source, d, member)
	}
	for _, use := range f.keyUses() {
		c.keyUsers.Set(use, r, member)
	}
	for _, claim := range f.Claims {
		c.owners.Set(claim, r, member)
	}
	for _, claim := range f.Shares {
		c.sharers.Set(claim, r, member)
	}
}

func (p *Plan) changedFootprints() []Ref {
	return slices.SortedFunc(maps.Keys(p.change.derived), Ref.compare)
}

func (p *Plan) checkOwners() {
	owners, sharers := map[Claim]Ref{}, map[Claim]Ref{}
	// check refuses a claim that is held, by a changed entry so far or an unchanged one.
	check := func(r Ref, claim Claim, fresh map[Claim]Ref, before *multimap.Map[Claim, Ref]) {
		holder, taken := fresh[claim]
		for other := range before.All(claim) {
			if _, changed := p.change.derived[other]; !changed {
				holder, taken = other, true
				break
			}
		}
		if !taken {
			return
		}
		err := r.Refuse("", "at node %q, %s is taken by %q", claim.Node, claim.What, holder.Name)
		if origin := p.change.derived[r].footprint.Origin; origin != (Ref{}) {
			err = origin.Refuse("", "%v", err)
		}
		p.OK(err)
	}
	for _, r := range p.changedFootprints() {
		f := cmp.Or(p.change.derived[r].footprint, &Footprint{})
		for _, claim := range f.Claims {
			check(r, claim, owners, &p.was.owners)
			check(r, claim, sharers, &p.was.sharers)
			owners[claim] = r
		}
		for _, claim := range f.Shares {
			check(r, claim, owners, &p.was.owners)
			sharers[claim] = r
		}
	}
}

// planRouters carries the changed footprints and key chains into the routers' configs.
func (p *Plan) planRouters() {
	for name, node := range p.change.Nodes {
		if node.Managed() {
			p.change.Routers[name] = p.router(name)
		}
	}
	uses := map[keyUse]int{}                  // how the number of users changes
	for _, r := range p.changedFootprints() { // In order, one entry is put beside the last.
		old, f := p.was.derived[r].footprint(), p.change.derived[r].footprint
		p.move(old, f)
		p.change.routeCounts.addFootprint(old, -1)
		p.change.routeCounts.addFootprint(f, +1)
		for _, use := range old.keyUses() {
			uses[use]--
		}
		for _, use := range f.keyUses() {
			uses[use]++
		}
	}
	maps.DeleteFunc(uses, func(_ keyUse, change int) bool { return change == 0 })
	p.placeKeys(uses)
	p.placeReportedRoutes()
	for name, config := range p.change.Routers {
		// A router with nothing to do is left with no trace of us.
		if config.At(instancePath()).Child("bfd") == nil {
			p.change.Routers[name] = schema.Router().Empty()
		}
	}
}

// move replaces one footprint's entries with another's. Either may be nil.
func (p *Plan) move(from, to *Footprint) {
	from, to = cmp.Or(from, &Footprint{}), cmp.Or(to, &Footprint{})
	type entryAt struct {
		node  string
		value *yangtree.Node
	}
	kept := map[entryAt]bool{}
	for _, e := range to.entries {
		if e.kept {
			kept[entryAt{e.node, e.value}] = true
		}
	}
	for _, e := range from.entries {
		if !kept[entryAt{e.node, e.value}] {
			p.put(e.node, e.value.PathIn(e.parent), nil)
		}
	}
	for _, e := range to.entries {
		if !e.kept {
			p.put(e.node, e.value.PathIn(e.parent), e.value)
		}
	}
}

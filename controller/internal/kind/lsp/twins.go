package lsp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// match is all that an egress sees of an LSP. LSPs with the same match are twins.
type match struct {
	egress       string
	fec          lspping.FEC
	ingress      netip.Addr
	labels       string
	explicitNull bool
	// foreign says that the egress sees nothing: it has one switch for all LSPs.
	foreign bool
}

// checkTwins refuses LSPs that their egress cannot tell apart, unless it need not.
func (p *planner) checkTwins() {
	first := map[match]*compiled{}
	for _, name := range slices.Sorted(maps.Keys(p.lsps)) {
		l := p.lsps[name]
		if l == nil || l.binding == nil {
			continue
		}
		if first[l.match] == nil {
			first[l.match] = cmp.Or(p.unchangedTwin(l.match), l)
		}
		const alike = "egress %q cannot tell it from lsp %q, which has the same FEC, ingress and egress-labels, "
		switch twin, r := first[l.match], lspRef(name); {
		case twin.profile.Session != l.profile.Session && l.match.foreign:
			p.ok(r.Refuse("", "%s, so its profile must agree with that of lsp %q", compile.Inexpressible(l.Egress, "timers or keys for each LSP at an egress"), twin.ID.Name))
		case twin.profile.Session != l.profile.Session:
			p.ok(r.Refuse("", alike+"so their profiles must agree", l.Egress, twin.ID.Name))
		case twin.policy != l.policy:
			p.ok(r.Refuse("", alike+"so they must agree on routed-fallback and on explicit reverse paths", l.Egress, twin.ID.Name))
		case twin.heldAtEgress() != l.heldAtEgress():
			p.ok(r.Refuse("", alike+"so it cannot hold only one of them admin-down", l.Egress, twin.ID.Name))
		}
	}
}

func (p *planner) unchangedTwin(m match) *compiled {
	var first *compiled
	for l := range p.was.twins.All(m) {
		if _, changed := p.lsps[l.ID.Name]; !changed && (first == nil || l.ID.Name < first.ID.Name) {
			first = l
		}
	}
	return first
}

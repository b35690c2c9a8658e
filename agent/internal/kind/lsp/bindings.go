package lsp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sort"

	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// bindings indexes the FECs that end at this router.
type bindings struct {
	routes routing.Resolver
	// config and ownPrefixes are those of the Config.
	config      map[string]*Binding
	ownPrefixes *spec.Params

	// byFEC holds each bound FEC's bindings, in the order of compareMatches and then by name.
	byFEC map[lspping.FEC][]*Binding
	// adjacencies holds the bound ones, by the form that names no IGP (RFC 8287 §7.4).
	adjacencies map[lspping.FEC][]*Binding
	use         map[string]*bindingUse
}

func newBindings(routes routing.Resolver) *bindings {
	return &bindings{
		routes:      routes,
		byFEC:       make(map[lspping.FEC][]*Binding),
		adjacencies: make(map[lspping.FEC][]*Binding),
		use:         make(map[string]*bindingUse),
	}
}

// bindingUse is what a binding remembers of its sessions.
type bindingUse struct {
	sessions int
	// downCount is handed from a removed session to the next, so that the
	// count for an LSP does not restart after each long outage.
	downCount uint32
}

// apply follows a change of config, and returns the FECs whose bindings differ.
func (b *bindings) apply(wanted map[string]*Binding) (rebound map[lspping.FEC]bool) {
	old := b.config
	b.config = wanted
	rebound = make(map[lspping.FEC]bool)
	for _, name := range spec.Changed(old, wanted) {
		if was := old[name]; was != nil {
			rebound[was.Match.FEC] = true
		}
		if is := wanted[name]; is != nil {
			rebound[is.Match.FEC] = true
			b.add(name, is)
		} else {
			delete(b.use, name)
		}
	}
	for _, fec := range slices.Collect(maps.Keys(rebound)) {
		b.tidy(b.byFEC, fec)
		if f, ok := fec.(lspping.SRAdjacency); ok {
			rebound[f.OfAnyIGP()] = true
			b.tidy(b.adjacencies, f.OfAnyIGP())
		}
	}
	return rebound
}

// add leaves the lists for tidy to put in order.
func (b *bindings) add(name string, binding *Binding) {
	fec := binding.Match.FEC
	b.byFEC[fec] = append(b.byFEC[fec], binding)
	if f, ok := fec.(lspping.SRAdjacency); ok {
		b.adjacencies[f.OfAnyIGP()] = append(b.adjacencies[f.OfAnyIGP()], binding)
	}
	if b.use[name] == nil {
		b.use[name] = new(bindingUse)
	}
}

// tidy puts one list in order, without the bindings that are no longer wanted.
func (b *bindings) tidy(lists map[lspping.FEC][]*Binding, fec lspping.FEC) {
	list := slices.DeleteFunc(lists[fec], func(binding *Binding) bool { return b.config[binding.Name] != binding })
	if len(list) == 0 {
		delete(lists, fec)
		return
	}
	slices.SortFunc(list, func(x, y *Binding) int {
		return cmp.Or(compareMatches(&x.Match, &y.Match), cmp.Compare(x.Name, y.Name))
	})
	lists[fec] = list
}

// compareMatches orders those of one FEC, first by their ingress.
func compareMatches(x, y *Match) int {
	if order := cmp.Or(x.Ingress.Compare(y.Ingress), cmp.Compare(x.Labels, y.Labels)); order != 0 || x.ExplicitNull == y.ExplicitNull {
		return order
	}
	if y.ExplicitNull {
		return -1
	}
	return +1
}

// matching returns those of a FEC's bindings that have a match.
func matching(list []*Binding, match *Match) []*Binding {
	list = list[sort.Search(len(list), func(i int) bool { return compareMatches(&list[i].Match, match) >= 0 }):]
	return list[:sort.Search(len(list), func(i int) bool { return compareMatches(&list[i].Match, match) > 0 })]
}

// anyFrom reports whether one of a FEC's bindings has just that ingress.
func anyFrom(list []*Binding, ingress netip.Addr) bool {
	_, found := slices.BinarySearchFunc(list, ingress, func(b *Binding, a netip.Addr) int { return b.Match.Ingress.Compare(a) })
	return found
}

// spellings returns the FECs that one in a request may stand for.
func (b *bindings) spellings(fec lspping.FEC) []lspping.FEC {
	if bound := b.adjacencies[fec]; bound != nil {
		fec = bound[0].Match.FEC
	}
	return lspping.Spellings(fec)
}

// among reports whether a request's FEC is in a set, or may stand for one that is.
func (b *bindings) among(set map[lspping.FEC]bool, fec lspping.FEC) bool {
	return len(set) > 0 && (set[fec] || slices.ContainsFunc(b.spellings(fec), func(f lspping.FEC) bool { return set[f] }))
}

// leastUsed spreads sessions over bindings that cannot be told apart.
func (b *bindings) leastUsed(candidates []*Binding) *Binding {
	return slices.MinFunc(candidates, func(x, y *Binding) int {
		return cmp.Or(cmp.Compare(b.use[x.Name].sessions, b.use[y.Name].sessions), cmp.Compare(x.Name, y.Name))
	})
}

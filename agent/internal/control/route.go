package control

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// missing is the lack of a route or of a label for a FEC.
type missing struct {
	reason bus.Reason
	words  string
}

func (m *missing) Error() string { return m.words }

// ways returns the ways into an LSP that follows the kernel's route. There is at least
// one, or an error.
func (p *Plane) ways(l *spec.LSP) (all []spec.Path, err error) {
	if !p.Network.HasMPLS() {
		return nil, &missing{bus.NoLabel, "the kernel has no MPLS: load mpls_router and mpls_iptunnel, or give the labels"}
	}
	prefix, _ := lspping.PrefixOf(l.FEC)
	table, vrf, err := p.tableFor(l)
	if err != nil {
		return nil, err
	}
	hops, err := p.Network.Route(table, prefix)
	if err == nil && len(hops) == 0 && vrf.Index != 0 && l.VRF == "" { // The main table may lead into a VRF's link.
		hops, err = p.Network.Route(spec.MainTable, prefix)
	}
	if err != nil {
		return nil, err
	}
	for _, h := range hops {
		way := l.Path
		way.VRF = "" // The route has the last word, and may lead out of its VRF.
		way.Push.Labels, way.Labels, way.Interface, way.NextHop = h.Labels, h.Labels.String(), h.Interface, cmp.Or(h.Gateway, prefix.Addr())
		if !h.Loopback && way.Interface == cmp.Or(l.Interface, way.Interface) && way.NextHop == cmp.Or(l.NextHop, way.NextHop) {
			all = append(all, way)
		}
	}
	switch {
	case len(all) > 0:
		return all, nil
	case len(hops) > 0 && l.NextHop.IsValid():
		return nil, &missing{bus.NoRoute, fmt.Sprintf("the route to %v does not go by %v", prefix, l.NextHop)}
	case len(hops) > 0 && l.Interface != "":
		return nil, &missing{bus.NoRoute, fmt.Sprintf("the route to %v does not leave by %q", prefix, l.Interface)}
	case vrf.Index != 0:
		return nil, &missing{bus.NoRoute, fmt.Sprintf("the kernel has no route to %v in VRF %q", prefix, vrf.Name)}
	case l.Table != spec.MainTable:
		return nil, &missing{bus.NoRoute, fmt.Sprintf("the kernel has no route to %v in table %d", prefix, l.Table)}
	}
	return nil, &missing{bus.NoRoute, fmt.Sprintf("the kernel has no route to %v", prefix)}
}

// tableFor returns the table that has an LSP's route: the one that it names, or else that of its VRF.
func (p *Plane) tableFor(l *spec.LSP) (uint32, frame.VRF, error) {
	vrf, err := p.vrfOf(&l.Path, l.Source)
	if l.Table != spec.MainTable {
		return l.Table, frame.VRF{}, err
	}
	return tableOf(vrf), vrf, err
}

// route is an entry that follows the kernel's route, with a session for each next hop.
type route struct {
	name    string
	entry   *spec.Ingress
	watcher watch.Watcher
	// sessions starts with the one that has the entry's name, and lasts as long as it.
	sessions []*ingress
}

// applyRoute makes an entry follow the route, or goes on to do so.
func (p *Plane) applyRoute(name string, entry *spec.Ingress) {
	r := p.routes[name]
	if r == nil {
		r = &route{name: name}
		r.watcher.Owner = r
		if p.routes[name] = r; p.ingress[name] != nil { // It had labels of its own until now.
			r.sessions = []*ingress{p.ingress[name]}
		}
	}
	changed := r.entry != entry
	r.entry = entry
	var ways []spec.Path
	p.Network.Tracker().Watch(&r.watcher, func() {
		ways, _ = p.ways(&entry.LSP) // Without any, the session finds the error itself.
	})
	taken, fresh := r.assign(ways)

	var kept []*ingress
	for i, s := range r.sessions {
		switch given := entry.By(taken[i]); {
		case i > 0 && taken[i] == nil:
			s.remove()
			continue
		case changed || moved(s.given, given):
			s.given = given
			s.applyMultipath()
		}
		kept = append(kept, s)
	}
	if r.sessions = kept; len(kept) == 0 && len(fresh) == 0 {
		fresh = []*spec.Path{nil}
	}
	for _, way := range fresh {
		r.sessions = append(r.sessions, p.startEntry(r.freeName(name, p.config), name, entry.By(way)))
	}
	p.ingress[name] = r.sessions[0]
}

// assign gives each session a way, if there are enough, and returns those left over.
// Sessions stay where they are if they can, and else move, which keeps them Up.
func (r *route) assign(ways []spec.Path) (taken, fresh []*spec.Path) {
	taken = make([]*spec.Path, len(r.sessions))
	for i := range ways {
		fresh = append(fresh, &ways[i])
	}
	sameHop := func(a, b *spec.Path) bool { return a.NextHop == b.NextHop && a.Interface == b.Interface }
	for _, suits := range []func(a, b *spec.Path) bool{
		func(a, b *spec.Path) bool { return sameHop(a, b) && a.Labels == b.Labels },
		sameHop,
		func(_, _ *spec.Path) bool { return true },
	} {
		for i, s := range r.sessions {
			if j := slices.IndexFunc(fresh, func(way *spec.Path) bool { return suits(way, &s.given.Path) }); j >= 0 && taken[i] == nil {
				taken[i] = fresh[j]
				fresh = slices.Delete(fresh, j, j+1)
			}
		}
	}
	if i := slices.IndexFunc(taken, func(way *spec.Path) bool { return way != nil }); i > 0 {
		taken[0], taken[i] = taken[i], nil // The first session cannot be the one to go.
	}
	return taken, fresh
}

func (r *route) freeName(entry string, config *spec.Config) string {
	if len(r.sessions) == 0 {
		return entry
	}
	for n := 2; ; n++ {
		name := entry + "@" + strconv.Itoa(n)
		if config.Ingress[name] == nil && !slices.ContainsFunc(r.sessions, func(s *ingress) bool { return s.shown.name == name }) {
			return name
		}
	}
}

// yieldNames makes way for entries that have the names of further sessions.
func (r *route) yieldNames(wanted map[string]*spec.Ingress) {
	r.sessions = slices.DeleteFunc(r.sessions, func(s *ingress) bool {
		if s != r.sessions[0] && wanted[s.shown.name] != nil {
			s.remove()
			return true
		}
		s.yieldNames(wanted)
		return false
	})
}

// endRoute removes the further sessions of an entry that no longer follows the route.
func (p *Plane) endRoute(name string) {
	if r := p.routes[name]; r != nil {
		for _, s := range r.sessions[1:] {
			s.remove()
		}
		r.watcher.Stop()
		delete(p.routes, name)
	}
}

// mayLackLabel reports whether a way that the route gives an LSP has no label, and leads
// to a next hop that is not known to be the egress. The kernel does not say whether that
// is an implicit null.
func mayLackLabel(l *spec.LSP, way *spec.Path) bool {
	return l.Table != 0 && len(way.Push.Labels) == 0 && way.NextHop != l.FEC.Address()
}

// unlabelled reports whether the route may still lack a label. The packets cannot be
// routed on, so only a next hop that is the egress can bring the session Up.
func (s *ingress) unlabelled() bool {
	c := s.config
	return !c.Unresolved() && mayLackLabel(&c.LSP, &c.Path) && !s.ping.delivered
}

// describeRoute gives the lack of a route or of a label as the reason, where it is.
func (s *ingress) describeRoute(status *Status) {
	if lack, ok := s.problem.(*missing); ok && status.Reason == bus.CannotSend { //nolint:errorlint // It is never wrapped.
		status.Reason, status.Verification = lack.reason, bus.Verification{}
	}
	if !s.unlabelled() {
		s.describeSignalling(&status.Verification)
		return
	}
	status.Verification = bus.Verification{} // That the next hop refuses the FEC is no news.
	switch status.Reason {
	case bus.Timeout, bus.PeerDown, bus.NoAnswer, bus.BootstrapFailed:
		prefix, _ := lspping.PrefixOf(s.config.FEC)
		status.Reason = bus.NoLabel
		status.Detail = fmt.Sprintf("the route to %v has no label, and next hop %v does not answer as its egress", prefix, s.config.NextHop)
	default:
	}
}

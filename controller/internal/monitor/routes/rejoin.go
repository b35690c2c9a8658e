package routes

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/join"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/pacing"
	"github.com/pathpulse/pathpulse/controller/internal/multimap"
	"github.com/pathpulse/pathpulse/internal/network"
)

// joined is what a path remembers of the last joining of its route.
type joined struct {
	// source is the one under which the path has that route, or zero if it has none.
	source network.Source
	// unsure says that current tables do not vouch for all of it, so that a trace can add something.
	unsure bool
	// kept says that it has hops which nothing shows any more, and nothing contradicts.
	kept bool
	// unlisted says that it depends on whether the session is up.
	unlisted bool
	// length counts its hops, even those that are not known, or is 0.
	length int
	// read and entered are the path's places in the Finder's indexes.
	read    []join.Read
	entered stretch
}

// rejoin works out the path's route anew.
func (s *Sources) rejoin(now time.Time) {
	p := s.path
	readBack := s.followWayBack(now)
	if s.method.Given && !s.method.kernel() || !p.Near.Node.Intent.HasAgent() {
		s.index(join.Result{Read: readBack}, false)
		s.dropRoute(now)
		p.SetBreak(network.Break{}, now)
		return
	}
	before, former := p.Route(), p.Former
	wasUnsure, wasEntering := s.unsure, s.entered

	found := s.walk(s.method.FEC, now)
	found.Read = append(found.Read, readBack...)
	s.unlisted = found.Unlisted
	unsure := wasUnsure
	if found.Break == (network.Break{}) {
		found.Route.Source = s.sourceOf(found)
		s.narrow(&found, now)
		s.setRoute(found, now)
		unsure = found.Unseen != "" || found.Route.Gapped || len(found.Route.Traced) > 0
	} else if !s.finder.hasLinks(p.Routes.From(s.source)) {
		s.dropRoute(now)
	}
	p.SetBreak(found.Break, now)
	s.setFirstHop(now)
	if !unsure && !s.method.Multipath {
		s.sighting = nil
	}
	s.index(found, unsure)

	switch after := p.Route(); {
	case s.finder.isMove(before, after):
		s.moved(before, after, now)
	case len(before.Hops) > 0 && len(after.Hops) > 0:
		p.Former = former // It is only seen better, or worse, or under other names.
	}
	if !unsure {
		s.cancelTrace()
	} else if !wasUnsure || s.entered != wasEntering {
		s.traceSoon(pacing.Routine, now)
	}
}

func (s *Sources) walk(fec forwarding.FEC, now time.Time) join.Result {
	path := join.Path{
		Ingress: s.path.Ingress, Egress: s.path.Egress, FEC: fec, Delivers: s.delivers,
		Sighting: s.sighting, Arrival: s.lastHop(), ArrivalAt: s.arrival.at,
	}
	if s.sending {
		path.First = s.nextHop
	}
	return join.Walk(s.finder.routers, path, now)
}

// sourceOf returns zero for a route that neither a table nor a trace has had a part in.
func (s *Sources) sourceOf(found join.Result) network.Source {
	switch {
	case found.Tabled:
		return network.FromTables
	case s.method.Multipath && s.sighting != nil:
		return network.FromMultipath
	case s.sighting != nil || !s.tracedAt.IsZero():
		return network.FromTraceroute
	}
	return s.source
}

// narrow keeps a path of a multipath search to its own branch, unless the tables contradict that.
func (s *Sources) narrow(found *join.Result, now time.Time) {
	all := found.Route
	if !s.method.Multipath || s.sighting == nil || len(all.Branches) == 0 {
		return
	}
	own := s.walk(forwarding.FEC{}, now)
	vouched := vouchedHops(all)
	contradicted := func(hop network.Hop) bool {
		return !slices.Contains(vouched, hop) && slices.ContainsFunc(vouched, func(v network.Hop) bool { return v.From == hop.From })
	}
	if own.Route.Gapped || slices.ContainsFunc(own.Route.Hops, contradicted) {
		return
	}
	own.Route.Source = network.FromMultipath
	own.Route.Traced = slices.DeleteFunc(own.Route.Traced, func(hop network.Hop) bool {
		return slices.Contains(vouched, hop) && !slices.Contains(all.Branches, hop)
	})
	found.Route, found.Length = own.Route, own.Length
}

func vouchedHops(r network.Route) []network.Hop {
	return slices.DeleteFunc(slices.Clone(r.AllHops()), func(hop network.Hop) bool { return slices.Contains(r.Traced, hop) })
}

// isGuessed reports whether a route has hops that nothing has ever confirmed.
func isGuessed(r network.Route) bool { return len(r.Traced) > 0 && r.Confirmed.IsZero() }

// setRoute gives the path the route that was found, unless that only shows less of the one that it has.
func (s *Sources) setRoute(found join.Result, now time.Time) {
	route, old := found.Route, s.path.Routes.From(s.source)
	s.kept = route.Gapped && len(old.Hops) > len(route.Hops) && covers(old, route) && !isGuessed(old) &&
		(found.Length == 0 || found.Length == s.length) && s.finder.hasLinks(old)
	if s.kept {
		route = s.unvouched(old, vouchedHops(route), now)
	} else {
		s.length = found.Length
	}
	if route.Source == 0 || len(route.Hops) == 0 {
		s.dropRoute(now)
		return
	}
	route.Since = now
	s.finder.table.SetRoute(s.path, route, now)
	if route.Source != s.source {
		s.dropRoute(now)
		s.source = route.Source
	}
}

// unvouched returns a route with all but some of its hops among the traced ones.
func (s *Sources) unvouched(r network.Route, vouched []network.Hop, now time.Time) network.Route {
	switch {
	case len(r.Traced) > 0:
	case s.path.Break != network.Break{}:
		r.Confirmed = s.path.BreakChanged
	default:
		r.Confirmed = now
	}
	r.Traced = slices.DeleteFunc(slices.Clone(r.AllHops()), func(hop network.Hop) bool { return slices.Contains(vouched, hop) })
	return r
}

func (s *Sources) dropRoute(now time.Time) {
	if s.source != 0 {
		s.finder.table.ExpireRoute(s.path, s.source, now)
		s.source = 0
	}
}

// setFirstHop gives a path that has no route the hop that its kernel last sent it on.
func (s *Sources) setFirstHop(now time.Time) {
	if !s.method.kernel() || len(s.path.Hops) > 0 || s.nextHop == (forwarding.NextHop{}) {
		s.finder.table.ExpireRoute(s.path, network.FromKernel, now)
		return
	}
	route := network.Route{Source: network.FromKernel, Partial: true, Since: now}
	if hop, ok := s.finder.routers.Get(s.path.Ingress).Hop(s.nextHop); ok {
		route.Hops = []network.Hop{hop}
	}
	s.finder.table.SetRoute(s.path, route, now)
}

// covers reports whether a route has all the hops of another.
func covers(r, other network.Route) bool {
	all := r.AllHops()
	return !slices.ContainsFunc(other.AllHops(), func(hop network.Hop) bool { return !slices.Contains(all, hop) })
}

// hasLinks reports whether the topology still has all of a route's hops.
func (f *Finder) hasLinks(r network.Route) bool {
	return !slices.ContainsFunc(r.AllHops(), func(hop network.Hop) bool { return !f.hasHop(hop) })
}

func (f *Finder) hasHop(hop network.Hop) bool {
	return slices.Contains(f.topology.Leaving(hop.From), hop)
}

// isMove reports whether a path takes another way, and is not just seen otherwise.
func (f *Finder) isMove(before, after network.Route) bool {
	switch {
	case len(before.Hops) == 0 || len(after.Hops) == 0 || before.SameWay(after):
		return false
	case before.Gapped && covers(after, before), after.Gapped && covers(before, after):
		return false
	case isGuessed(before) && len(after.Traced) == 0 && covers(after, network.Route{Hops: vouchedHops(before)}):
		return false // The tables have put a guess right, as when a link is found late.
	}
	// The branches that a search's path does not take were never its own.
	if (before.Source == network.FromMultipath) != (after.Source == network.FromMultipath) && (covers(before, after) || covers(after, before)) {
		return false
	}
	renamed := func(old, hop network.Hop) bool {
		return old == hop || !f.hasHop(old) && (old.From == hop.From || old.To == hop.To)
	}
	return !slices.EqualFunc(before.AllHops(), after.AllHops(), renamed)
}

// index keeps the Finder's indexes in step with what the path depends on.
func (s *Sources) index(found join.Result, unsure bool) {
	f := s.finder
	if !slices.Equal(s.read, found.Read) {
		for _, read := range s.read {
			if !slices.Contains(found.Read, read) {
				f.readers[read.Router].Remove(read.Key, s)
			}
		}
		for _, read := range found.Read {
			if f.readers[read.Router] == nil {
				f.readers[read.Router] = new(multimap.Map[forwarding.Key, *Sources])
			}
			f.readers[read.Router].Add(read.Key, s)
		}
		s.read = slices.Clone(found.Read)
	}

	s.unsure = unsure
	f.traced.Set(endpoints{s.path.Ingress, s.path.Egress}, s, unsure || s.sighting != nil)

	f.entering.Remove(s.entered, s)
	s.entered = stretch{node: found.Unseen}
	shares := s.method.kernel() && !s.method.Multipath && len(found.Route.Branches) == 0
	if shares && found.Unseen != "" && found.Unseen != s.path.Ingress {
		s.entered.fec = s.method.FEC.Key()
		f.entering.Add(s.entered, s)
	}
}

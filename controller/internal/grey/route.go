package grey

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// traceHolds is how long a trace that was made during an incident vouches for its hops.
const traceHolds = time.Minute

// crossing is a site on a way.
type crossing struct {
	site *site
	// sure is false for an equal-cost branch, and for a hop that only an old trace has shown. Those
	// can add suspects, and clear nothing.
	sure bool
	// traced says that it is the latter.
	traced bool
}

// way is the sites that a flow may cross. It is never changed once it is made.
type way []crossing

func (w way) find(s *site) (_ crossing, found bool) {
	for _, c := range w {
		if c.site == s {
			return c, true
		}
	}
	return crossing{}, false
}

func (w way) has(s *site) bool {
	_, found := w.find(s)
	return found
}

func (w way) hasHop(hop network.Hop) bool {
	return slices.ContainsFunc(w, func(c crossing) bool { return c.site.hop == hop })
}

// inDoubt reports whether the flow may cross links that the way lacks.
func (w way) inDoubt() bool {
	return slices.ContainsFunc(w, func(c crossing) bool { return c.traced || !c.site.isHop() })
}

// hasGap reports whether it is known to.
func (w way) hasGap() bool {
	return slices.ContainsFunc(w, func(c crossing) bool { return !c.site.isHop() })
}

// leaves reports whether a flow that had this way and now has the next has moved, and is not just seen better.
func (w way) leaves(next way) bool {
	lacks := func(all, some way) bool {
		return slices.ContainsFunc(some, func(c crossing) bool { return c.site.isHop() && !all.has(c.site) })
	}
	return lacks(next, w) || !w.hasGap() && lacks(w, next)
}

// path is a path that has been measured.
type path struct {
	*correlate.Observation
	there, back flow
	pair        *pair
	removed     bool
}

type routerPair struct{ from, to string }

// pair has the LSPs from one router to another.
type pair struct {
	routerPair
	lsps []*path
	// routed is where IP packets go between the two, or nil if no LSP shows that.
	routed way
}

func (d *Diagnoser) addPath(o *correlate.Observation, now time.Time) *path {
	p := &path{Observation: o}
	p.there = flow{path: p, receiver: d.receiver(o.Egress)}
	p.back = flow{path: p, isBack: true, receiver: d.receiver(o.Ingress)}
	if o.Echoed {
		p.there.receiver = p.back.receiver
	}
	d.paths[o] = p
	if o.ID.Kind == network.LSP && !o.IsRoundTrip() {
		ends := routerPair{o.Ingress, o.Egress}
		if d.pairs[ends] == nil {
			d.pairs[ends] = &pair{routerPair: ends}
		}
		p.pair = d.pairs[ends]
		p.pair.lsps = append(p.pair.lsps, p)
	}
	d.follow(p, now)
	return p
}

// Changed follows a change of a path's state, route or intent.
func (d *Diagnoser) Changed(o *correlate.Observation, now time.Time) {
	if p := d.paths[o]; p != nil {
		d.follow(p, now)
	}
}

// Removed forgets a path.
func (d *Diagnoser) Removed(o *correlate.Observation, now time.Time) {
	p := d.paths[o]
	if p == nil {
		return
	}
	for _, f := range [...]*flow{&p.there, &p.back} {
		f.endLeg(true, now)
		delete(d.unsteady, f)
		delete(d.late, f)
		delete(d.holed, f)
	}
	p.removed = true
	delete(d.paths, o)
	delete(d.confirmed, p)
	delete(d.carried, p)
	if p.pair != nil {
		p.pair.lsps = slices.DeleteFunc(p.pair.lsps, func(other *path) bool { return other == p })
		d.movedPairs[p.pair] = true
	}
}

func (d *Diagnoser) follow(p *path, now time.Time) {
	if d.setWay(&p.there, d.orCarriers(&p.there, d.wayThere(p, now)), now) && p.pair != nil && p.Routed {
		d.movedPairs[p.pair] = true
	}
	if !p.Multipoint && !p.Echoed {
		d.setWay(&p.back, d.orCarriers(&p.back, d.wayBack(p)), now)
	}
	if p.RidesOn != nil && (len(p.Route().Hops) == 0 || len(p.Back) == 0) {
		d.carried[p] = true
	} else {
		delete(d.carried, p)
	}
}

func (d *Diagnoser) wayThere(p *path, now time.Time) way {
	route := p.Route()
	vouched := len(route.Traced) > 0 && d.confirms(route.Confirmed, now)
	if vouched {
		d.confirmed[p] = true
	} else {
		delete(d.confirmed, p)
	}
	hops := route.AllHops()
	if p.Echoed {
		hops = slices.Concat(hops, p.Back)
	}
	w := make(way, 0, len(hops))
	for _, hop := range hops {
		traced := !vouched && slices.Contains(route.Traced, hop)
		w = append(w, crossing{site: d.site(hop), sure: !traced && !slices.Contains(route.Branches, hop), traced: traced})
	}
	if len(route.Hops) == 0 || route.Gapped {
		w = append(w, crossing{site: d.unseen})
	}
	if p.IsRoundTrip() {
		w = d.addRoutedBack(w, p)
	}
	return w
}

// confirms reports whether a trace at some time shows where packets go during the open incidents.
func (d *Diagnoser) confirms(traced, now time.Time) bool {
	return len(d.open) > 0 && !traced.Before(d.lastOpened) && now.Sub(traced) < traceHolds
}

// wayBack returns that of the egress's packets. Unless they are sent along a path, they are routed
// as the opposite LSPs that follow the IGP are, and never simply by the way there.
func (d *Diagnoser) wayBack(p *path) way {
	if len(p.Back) > 0 {
		w := make(way, 0, len(p.Back))
		for _, hop := range p.Back {
			w = append(w, crossing{site: d.site(hop), sure: true})
		}
		return w
	}
	if p.TwoWay {
		return way{{site: d.unseen}}
	}
	if opposite := d.pairs[routerPair{p.Egress, p.Ingress}]; opposite != nil && opposite.routed != nil {
		return opposite.routed
	}
	return way{{site: d.routedBack}}
}

// reviewRoutes does what changes of routes have left for later.
func (d *Diagnoser) reviewRoutes(now time.Time) {
	for p := range d.confirmed {
		if !d.confirms(p.Route().Confirmed, now) {
			d.follow(p, now)
		}
	}
	for p := range d.carried {
		d.follow(p, now)
	}
	for moved := range d.movedPairs {
		moved.routed = routedWay(moved.lsps)
		if opposite := d.pairs[routerPair{moved.to, moved.from}]; opposite != nil {
			for _, p := range opposite.lsps {
				d.setWay(&p.back, d.wayBack(p), now)
			}
		}
		if len(moved.lsps) == 0 {
			delete(d.pairs, moved.routerPair)
		}
	}
	if len(d.movedPairs) > 0 {
		d.movedPairs = map[*pair]bool{}
	}
	for f := range d.unsteady {
		d.settle(f, now)
	}
}

// routedWay joins the ways of the LSPs that follow the IGP. Only what all of them cross is sure.
func routedWay(lsps []*path) (joined way) {
	for _, p := range lsps {
		if !p.Routed || p.AdminDown {
			continue
		}
		own := p.there.leg.way
		if joined == nil || slices.Equal(joined, own) {
			joined = own
			continue
		}
		joined = slices.Clone(joined)
		for i, c := range joined {
			also, _ := own.find(c.site)
			joined[i].sure = c.sure && also.sure
		}
		for _, c := range own {
			if !joined.has(c.site) {
				joined = append(joined, crossing{site: c.site, traced: c.traced})
			}
		}
	}
	return joined
}

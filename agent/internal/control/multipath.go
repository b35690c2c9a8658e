package control

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/prober"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

const (
	// firstSearch lets the egress be configured, and searchAfterFall lets the
	// network find another way.
	firstSearch     = time.Second
	searchAfterFall = 3 * time.Second
)

// pathSet is the sessions of one entry that has multipath: one on each path that
// traceroute finds (RFC 5884 §4, RFC 7726 §2.2).
type pathSet struct {
	// first has flow 0, and others are by the number of theirs.
	first  *ingress
	others map[int]*ingress

	timer timer
	due   time.Time
	// cancel is set during a search, and again if it must be followed by another.
	cancel context.CancelFunc
	again  bool
}

// flow is packets that routers balance alike, and the way that they were last
// seen to take.
type flow struct {
	set    *pathSet
	number int
	route  probe.Route
	// whole is set if the route led to the egress.
	whole bool
}

func (s *ingress) firstFlow() *flow {
	if s.given.Multipath.Interval == 0 {
		return nil
	}
	return &flow{set: &pathSet{first: s, others: map[int]*ingress{}}}
}

// steer returns the config of the flow's session.
func (f *flow) steer(given *spec.Ingress) *spec.Ingress {
	if f == nil {
		return given
	}
	config := *given
	prober.Steer(f.number, given.Multipath.ByEntropy, given.IPv6, &config.Push, &config.Destination)
	return &config
}

// applyMultipath hands a changed entry to all of its sessions.
func (s *ingress) applyMultipath() {
	old, given := s.config, s.given
	if s.flow == nil || given.Multipath.Interval == 0 || given.Multipath.ByEntropy != old.Multipath.ByEntropy {
		s.endMultipath()
		s.flow = s.firstFlow()
	}
	if s.reconfigure(s.flow.steer(given)); s.flow == nil {
		return
	}
	for _, other := range s.flow.set.others {
		other.given = given
		other.reconfigure(other.flow.steer(given))
	}
	if moved(old, given) || old.Multipath != given.Multipath || old.AdminDown != given.AdminDown {
		s.searchSoon(firstSearch)
	}
}

func (s *ingress) endMultipath() {
	if s.release(); s.flow != nil {
		s.flow.set.remove(func(*ingress) bool { return true })
	}
}

// release ends the searching.
func (s *ingress) release() {
	if s.flow == nil || s.flow.number > 0 {
		return
	}
	if s.flow.set.timer.stop(); s.flow.set.cancel != nil {
		s.flow.set.cancel()
	}
}

// yieldNames makes way for entries that have the names of further sessions.
func (s *ingress) yieldNames(wanted map[string]*spec.Ingress) {
	if s.flow != nil {
		s.flow.set.remove(func(other *ingress) bool { return wanted[other.shown.name] != nil })
	}
}

func (set *pathSet) remove(needless func(*ingress) bool) {
	for _, number := range slices.Sorted(maps.Keys(set.others)) {
		if other := set.others[number]; needless(other) {
			other.close()
			delete(set.others, number)
		}
	}
}

// searchIfUnsure looks again at a path that delivers, and did not when it was traced.
func (s *ingress) searchIfUnsure() {
	if s.flow != nil && !s.flow.whole {
		s.searchSoon(firstSearch)
	}
}

// searchSoon makes sure that a search begins within d, or after the one under way.
func (s *ingress) searchSoon(d time.Duration) {
	if s.flow == nil {
		return
	}
	switch set, due := s.flow.set, time.Now().Add(d); {
	case set.cancel != nil:
		set.again = true
	case !set.timer.running() || due.Before(set.due):
		set.due = due
		set.timer.set(s.plane, d, set.first.search)
	}
}

func (s *ingress) search() {
	if s.params.AdminDown {
		return
	}
	p, set := s.plane, s.flow.set
	if len(s.config.Push.Labels) == 0 { // A route without a label has one path at most.
		set.remove(func(*ingress) bool { return true })
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	set.cancel, set.again = cancel, false
	aimed := s.config
	byEntropy, least := s.given.Multipath.ByEntropy, slices.Max(append(slices.Collect(maps.Keys(set.others)), 0))+1

	p.probes.searches.Go(func() {
		defer cancel()
		var found []prober.Found
		p.probes.turns <- struct{}{}
		err := p.withProber(ctx, s.aim, func(ctx context.Context, pr *prober.Prober) (err error) {
			found, err = pr.Search(ctx, byEntropy, least)
			return err
		})
		<-p.probes.turns

		p.mu.Lock()
		defer p.mu.Unlock()
		if set.cancel = nil; ctx.Err() != nil {
			return
		}
		next := jittered(s.given.Multipath.Interval)
		if err == nil && !moved(aimed, s.config) {
			s.follow(found)
		}
		if err != nil || set.again {
			next = min(next, searchAfterFall)
		}
		s.searchSoon(next)
	})
}

func (s *ingress) startFlow(name string, f *flow) {
	f.set.others[f.number] = s.plane.startIngress(name, &ingress{owner: s.owner, given: s.given, flow: f})
}

// follow gives each path that was found one session. A path that ends short of
// the egress keeps or gets one too: its being down is the alarm.
func (s *ingress) follow(found []prober.Found) {
	set := s.flow.set
	var covered []probe.Route
	isCovered := func(r probe.Route) bool {
		return slices.ContainsFunc(covered, func(c probe.Route) bool { return c.Fits(r) })
	}
	// Several paths may end at one fault, and each of them is kept.
	needed := func(f *flow) bool {
		now := found[f.number]
		if f.whole = now.Whole; !f.route.Fits(now.Route) && (now.Whole || !f.route.Continues(now.Answered)) {
			// A hop that was silent may only have been so for a moment.
			f.route, set.again = now.Route, set.again || slices.Contains(now.Route, probe.Hop{})
		}
		if now.Whole && isCovered(f.route) {
			return false
		}
		covered = append(covered, f.route, now.Route)
		return true
	}
	needed(s.flow)
	set.remove(func(other *ingress) bool { return !needed(other.flow) })

	for number, now := range found {
		name := s.shown.name + "@" + prober.Steering(number, s.given.Multipath.ByEntropy, s.given.IPv6)
		if !isCovered(now.Route) && s.plane.config.Ingress[name] == nil {
			covered, set.again = append(covered, now.Route), set.again || slices.Contains(now.Route, probe.Hop{})
			s.startFlow(name, &flow{set: set, number: number, route: now.Route, whole: now.Whole})
		}
	}
	for _, other := range set.others {
		other.publish()
	}
	s.publish()
}

package lsp

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/prober"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// firstSearch lets the egress be configured, and searchAfterFall lets the network find another way.
const (
	firstSearch     = time.Second
	searchAfterFall = 3 * time.Second
)

// pathSet is the sessions on one next hop of an entry that has multipath: one on each path
// that traceroute finds (RFC 5884 §4, RFC 7726 §2.2).
type pathSet struct {
	// first has flow 0, and others are by the number of theirs.
	first  *ingress
	others map[int]*ingress

	timer timer.Timer
	due   time.Time
	// cancel is set during a search, and again if it must be followed by another.
	cancel context.CancelFunc
	again  bool
}

// flow is packets that routers balance alike, and the way that they were last seen to take.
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
func (f *flow) steer(given *Ingress) *Ingress {
	if f == nil {
		return given
	}
	config := *given
	prober.Steer(f.number, given.Multipath.ByEntropy, given.IPv6, &config.Push, &config.Destination)
	return &config
}

// apply hands a changed entry to the first session on a next hop, and to those that it found.
func (s *ingress) apply(given *Ingress) {
	old := s.config
	s.given = given
	if s.flow == nil || given.Multipath.Interval == 0 || given.Multipath.ByEntropy != old.Multipath.ByEntropy {
		s.endMultipath()
		s.flow = s.firstFlow()
	}
	s.reconfigure(given)
	if s.flow == nil {
		return
	}
	for _, other := range s.flow.set.others {
		other.reconfigure(given)
	}
	if moved(old, given) || old.Multipath != given.Multipath || old.AdminDown != given.AdminDown {
		s.searchSoon(firstSearch)
	}
}

// searches reports whether the session is the first of a pathSet.
func (s *ingress) searches() bool { return s.flow != nil && s.flow.number == 0 }

func (s *ingress) endMultipath() {
	if s.searches() {
		s.Release()
		s.flow.set.endOthers()
	}
}

// Release ends the searching.
func (s *ingress) Release() {
	if !s.searches() {
		return
	}
	set := s.flow.set
	set.timer.Stop()
	if set.cancel != nil {
		set.cancel()
	}
}

// searchIfUnsure looks again at a path that delivers, and did not when it was traced.
func (s *ingress) searchIfUnsure() {
	if s.flow != nil && !s.flow.whole {
		s.searchSoon(firstSearch)
	}
}

func (s *ingress) searchSoon(d time.Duration) {
	if s.flow != nil {
		s.flow.set.searchWithin(d)
	}
}

// restoreFlow starts a session that an earlier run's search had found.
func (in *ingresses) restoreFlow(left *handover.Session) {
	first := in.named(left.Ingress.FoundBy)
	if first == nil || !first.searches() {
		return
	}
	set, number := first.flow.set, left.Ingress.Flow
	if left.Name == set.nameOf(number) && in.config[left.Name] == nil {
		set.start(&flow{set: set, number: number, whole: true})
	}
}

// nameOf returns the name of a further flow's session.
func (set *pathSet) nameOf(number int) string {
	given := set.first.given
	return network.MemberName(set.first.Name(), prober.Steering(number, given.Multipath.ByEntropy, given.IPv6))
}

func (set *pathSet) start(f *flow) {
	s := &ingress{all: set.first.all, entry: set.first.entry, given: set.first.given, flow: f}
	s.start(set.nameOf(f.number))
	set.others[f.number] = s
}

func (set *pathSet) end(number int) {
	set.others[number].end()
	delete(set.others, number)
}

func (set *pathSet) numbers() []int { return slices.Sorted(maps.Keys(set.others)) }

func (set *pathSet) endOthers() {
	for _, number := range set.numbers() {
		set.end(number)
	}
}

// searchWithin makes sure that a search begins within d, or after the one under way.
func (set *pathSet) searchWithin(d time.Duration) {
	switch due := time.Now().Add(d); {
	case set.cancel != nil:
		set.again = true
	case !set.timer.Running() || due.Before(set.due):
		set.due = due
		set.timer.Set(set.first.all.env.Timers, d, set.search)
	}
}

func (set *pathSet) search() {
	s := set.first
	if s.Params.AdminDown {
		return
	}
	if len(s.config.Push.Labels) == 0 { // A route without a label has one path at most.
		set.endOthers()
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	set.cancel = cancel
	set.again = false
	aimed := s.config
	leastFlows := slices.Max(append(set.numbers(), 0)) + 1

	s.all.env.Probes.Search(ctx, s.aim, s.given.Multipath.ByEntropy, leastFlows, func(found []prober.Found, err error) {
		defer cancel()
		set.cancel = nil
		if ctx.Err() != nil {
			return
		}
		next := timer.Jittered(s.given.Multipath.Interval)
		if err == nil && !moved(aimed, s.config) {
			set.cover(found)
		}
		if err != nil || set.again {
			next = min(next, searchAfterFall)
		}
		set.searchWithin(next)
	})
}

// cover gives each path that was found one session. A path that ends short of the egress
// keeps or gets one too: its being down is the alarm.
func (set *pathSet) cover(found []prober.Found) {
	var covered []probe.Route
	isCovered := func(r probe.Route) bool {
		return slices.ContainsFunc(covered, func(c probe.Route) bool { return c.Fits(r) })
	}

	first := set.first.flow
	first.update(found[0])
	covered = append(covered, first.route, found[0].Route)
	for _, number := range set.numbers() {
		f := set.others[number].flow
		f.update(found[number])
		if f.whole && isCovered(f.route) { // Several paths may end at one fault, and each of those is kept.
			set.end(number)
			continue
		}
		covered = append(covered, f.route, found[number].Route)
	}

	for number, now := range found {
		if !isCovered(now.Route) && set.first.all.config[set.nameOf(number)] == nil {
			f := &flow{set: set, number: number, whole: now.Whole}
			f.setRoute(now.Route)
			covered = append(covered, now.Route)
			set.start(f)
		}
	}
	for _, other := range set.others {
		other.Publish()
	}
	set.first.Publish()
}

// update keeps the route that was known, unless a search contradicts it.
func (f *flow) update(now prober.Found) {
	f.whole = now.Whole
	if !f.route.Fits(now.Route) && (now.Whole || !f.route.Continues(now.Answered)) {
		f.setRoute(now.Route)
	}
}

func (f *flow) setRoute(route probe.Route) {
	f.route = route
	if slices.Contains(route, probe.Hop{}) { // A hop that was silent may only have been so for a moment.
		f.set.again = true
	}
}

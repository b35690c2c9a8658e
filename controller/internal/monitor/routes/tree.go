package routes

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/sighting"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Tree follows the routes of a multipoint LSP's tails. One trace serves them all. No table is
// of use here, since Linux does not replicate labelled packets.
type Tree struct {
	finder     *Finder
	name, head string
	// reshaped is told when Branches or Shape may have changed.
	reshaped func()

	// written has the intent's branches. If learns is set, those are only the first hops.
	written []network.Hop
	learns  bool
	tails   map[string]*tail

	branches []network.Hop
	treeSchedule
}

// tail is the path to one tail, and what it last showed.
type tail struct {
	*paths.Path
	up, everUp bool
	arrivalTTL uint8
}

// Shape says how well a tree's branches are known.
type Shape struct {
	Source network.Source
	// Confirmed is when the oldest of its tails' routes was last traced.
	Confirmed time.Time
	// Unplaced are the tails that no branch leads to, in order.
	Unplaced []string
}

// TrackTree begins to follow a tree, which has no tails until it is Set.
func (f *Finder) TrackTree(name, head string, reshaped func()) *Tree {
	t := &Tree{finder: f, name: name, head: head, reshaped: reshaped}
	f.trees[name] = t
	return t
}

// Close ends that.
func (t *Tree) Close() { delete(t.finder.trees, t.name) }

func (t *Tree) closed() bool { return t.finder.trees[t.name] != t }

// Set gives the tree its intent, after its paths have been placed. If it learns its shape, the
// branches are only those at the head.
func (t *Tree) Set(branches []network.Hop, learns bool, tails []*paths.Path, now time.Time) {
	old := t.tails
	t.written, t.learns = branches, learns
	t.tails = make(map[string]*tail, len(tails))
	for _, p := range tails {
		t.tails[p.Egress] = cmp.Or(old[p.Egress], &tail{Path: p})
	}
	t.dropImpossibleRoutes(now)
	t.backoff = retry
	t.traceSoon(ownNeed, now)
}

// Follow is told each time that a tail has been joined.
func (t *Tree) Follow(p *paths.Path, arrivalTTL uint8, now time.Time) {
	tail := t.tails[p.Egress]
	up := p.Status == correlate.Up
	switch {
	case !up:
	case !tail.everUp && (!t.learns || len(p.Hops) == 0):
		t.backoff = retry
		t.traceSoon(ownNeed, now)
	case !t.learns:
	case !tail.up && tail.everUp: // Routers may have gone round a failure.
		t.traceSoon(sharedSign, now)
	case arrivalTTL != 0 && tail.arrivalTTL != 0 && arrivalTTL != tail.arrivalTTL:
		t.traceSoon(ownNeed, now)
	}
	tail.up, tail.arrivalTTL = up, arrivalTTL
	tail.everUp = tail.everUp || up
}

// Branches returns each link as the tree takes it, parents before their children. They may not
// reach every tail.
func (t *Tree) Branches() []network.Hop { return t.branches }

// Shape returns how well those are known.
func (t *Tree) Shape() Shape {
	if !t.learns {
		return Shape{Source: network.FromIntent}
	}
	shape := Shape{Source: network.FromTraceroute}
	for _, tail := range t.sortedTails() {
		if tail.placed() {
			shape.Confirmed = earlier(shape.Confirmed, tail.Route().Confirmed)
		} else {
			shape.Unplaced = append(shape.Unplaced, tail.Egress)
		}
	}
	return shape
}

// placed reports whether just one way leads to the tail.
func (t *tail) placed() bool { return len(t.Hops) > 0 && len(t.Route().Branches) == 0 }

func (t *Tree) sortedTails() []*tail {
	return slices.SortedFunc(maps.Values(t.tails), func(a, b *tail) int { return cmp.Compare(a.Egress, b.Egress) })
}

func (t *Tree) firstHops() []network.Hop {
	return slices.DeleteFunc(slices.Clone(t.written), func(hop network.Hop) bool { return hop.From != t.head })
}

// dropImpossibleRoutes forgets the traced ones that the intent or the topology has no room for.
func (t *Tree) dropImpossibleRoutes(now time.Time) {
	for _, tail := range t.tails {
		route := tail.Routes.From(network.FromTraceroute)
		if len(route.Hops) > 0 && (!t.learns || !slices.Contains(t.written, route.Hops[0]) || !t.finder.hasLinks(route)) {
			t.finder.table.ExpireRoute(tail.Path, network.FromTraceroute, now)
		}
	}
	t.joinBranches()
}

// learn gives each tail that has answered its route, and reports whether any has moved. The others keep theirs.
func (t *Tree) learn(seen *sighting.Tree, now time.Time) (moved bool) {
	for _, tail := range t.sortedTails() {
		old, route := tail.Route(), seen.Route(tail.Egress)
		showsLess := len(route.Branches) > 0 && tail.placed() && covers(route, old)
		if len(route.Hops) == 0 || showsLess {
			continue
		}
		route.Source, route.Since, route.Confirmed = network.FromTraceroute, now, seen.Began
		route.Traced = slices.DeleteFunc(slices.Clone(route.AllHops()), func(hop network.Hop) bool {
			return len(t.written) == 1 && hop == t.written[0] // The head has no other way.
		})
		moved = moved || len(old.Hops) > 0 && !route.SameWay(old)
		t.finder.table.SetRoute(tail.Path, route, now)
	}
	t.joinBranches()
	return moved
}

// joinBranches makes one tree of the tails' routes. Where those disagree, the latest holds.
func (t *Tree) joinBranches() {
	t.branches = slices.Clip(t.written)
	reached := map[string]bool{t.head: true}
	for _, hop := range t.written {
		reached[hop.To] = true
	}
	tails := t.sortedTails()
	slices.SortStableFunc(tails, func(a, b *tail) int { return b.Route().Confirmed.Compare(a.Route().Confirmed) })
	for _, tail := range tails {
		for _, hop := range tail.Hops {
			if tail.placed() && !reached[hop.To] {
				reached[hop.To] = true
				t.branches = append(t.branches, hop)
			}
		}
	}

	links := make([]string, len(t.branches))
	for i, hop := range t.branches {
		links[i] = hop.Link
	}
	slices.Sort(links)
	t.family = family{t.head, strings.Join(links, "\x00"), t.learns}
	t.reshaped()
}

// noteAnswers keeps track of which routers on the tree answer its head's traces. In a failure, a tail
// that is up may only have yet to fall.
func (t *Tree) noteAnswers(seen *sighting.Tree, inFailure bool) {
	for _, tail := range t.tails {
		for _, hop := range tail.Hops {
			if router := (endpoints{t.head, hop.To}); seen.Answered(hop.To) {
				t.finder.answering[router] = true
			} else if seen.Delivered(tail.Egress) || tail.up && !inFailure {
				delete(t.finder.answering, router)
			}
		}
	}
}

// noteFailures gives each tail that has failed its part of a trace.
func (t *Tree) noteFailures(seen *sighting.Tree, now time.Time) {
	deadEnds := seen.DeadEnds()
	// A branch that the tree was not known to have may be the new way to a tail that has failed.
	newWays := slices.DeleteFunc(slices.Clone(deadEnds), func(hop network.Hop) bool { return slices.Contains(t.branches, hop) })
	for _, tail := range t.tails {
		if tail.Failed() {
			tail.Trace = t.traceOf(tail, seen, deadEnds, newWays, now)
		}
	}
}

func (t *Tree) traceOf(tail *tail, seen *sighting.Tree, deadEnds, newWays []network.Hop, now time.Time) *correlate.Trace {
	var answered []string
	last, reached := t.head, 0
	for i, hop := range tail.Hops {
		if seen.Answered(hop.To) {
			answered = append(answered, hop.To)
			last, reached = hop.To, i+1
		}
	}
	trace := correlate.NewTrace(&tail.Observation, answered, t.finder.topology.HasNode, seen.Delivered(tail.Egress), seen.Began, now)
	trace.LSP = t.name
	trace.Crossed = tail.Hops[:reached]
	beyond := tail.Hops[reached:]
	for _, hop := range beyond {
		if t.finder.answering[endpoints{t.head, hop.To}] {
			trace.Missed = append(trace.Missed, hop.To)
		}
	}

	way, onward := seen.Route(last), seen.Onward(last)
	switch {
	case len(tail.Hops) == 0:
		trace.NoteDeadEnds(deadEnds)
	case len(way.Hops) > 0 && !covers(way, network.Route{Hops: trace.Crossed}):
		trace.NoteStray(last, deadEnds)
	case len(beyond) == 0:
	case len(tail.Route().Branches) > 0: // Its hops are only one of the ways that it may take.
		trace.NoteDeadEnds(deadEnds)
	case slices.Contains(onward, beyond[0]):
		trace.Next = beyond[:1]
	case onward != nil && len(newWays) > 0:
		trace.NoteStray(last, newWays)
	}
	return trace
}

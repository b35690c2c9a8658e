package routes

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/pacing"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/sighting"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// Every router of a tree answers its trace, so trees are traced more sparingly than LSPs. A head
// runs one trace at a time for diagnoses, and a few for the shapes of its trees.
const (
	routinePerHead = 4
	routineInAll   = 32
	// settle lets tails that come up together share a trace.
	settle = 200 * time.Millisecond
	// signSpread is how far apart the trees of a family may show the signs of one event.
	signSpread = 2 * time.Second
)

// treeTracer runs the traces of trees.
type treeTracer struct {
	trees map[string]*Tree
	// nextTree is when one may be due, or zero.
	nextTree time.Time
	// diagnosing has the heads that run a trace for a diagnosis, and routine counts their others.
	diagnosing map[string]bool
	routine    map[string]int
	// scouts has the tree of each family that was last traced, unless that had moved.
	scouts map[family]*Tree
	// answering has the routers that answer a head's traces when the tree reaches them.
	answering map[endpoints]bool
}

func newTreeTracer() treeTracer {
	return treeTracer{
		trees: map[string]*Tree{}, diagnosing: map[string]bool{}, routine: map[string]int{},
		scouts: map[family]*Tree{}, answering: map[endpoints]bool{},
	}
}

// family is what trees share that have the same branches. They tend to fail and to move together,
// so one is traced for all, and the others only if that has moved.
type family struct {
	head, links string
	learns      bool
}

// reason is why a tree is due for a trace.
type reason int

const (
	// sharedSign is an event that the rest of its family has met with too.
	sharedSign reason = iota
	// ownNeed is anything else. If its links are written, one trace still serves its family.
	ownNeed
	reasons
)

// treeSchedule is when a tree is traced, other than for a diagnosis.
type treeSchedule struct {
	family family
	// due has when a trace is to come for each reason, or zero.
	due [reasons]time.Time
	// tracedAt is when the last one began, and running says that it has not ended.
	tracedAt time.Time
	running  bool
	// tried says that one has ended.
	tried   bool
	backoff delay
}

func (s *treeSchedule) nextDue() time.Time { return earlier(s.due[sharedSign], s.due[ownNeed]) }

func (t *Tree) traceSoon(why reason, now time.Time) { t.traceAt(now.Add(settle), why) }

// traceAt has the tree traced by a time. A trace that starts sooner stands for that one.
func (t *Tree) traceAt(due time.Time, why reason) {
	t.due[why] = earlier(t.due[why], due)
	t.finder.nextTree = earlier(t.finder.nextTree, due)
}

// needsTrace reports whether a trace has anything to show: the tree's shape, or whether the
// routers on it that have no agent answer. Only then does their silence say something later.
func (t *Tree) needsTrace() bool {
	f := t.finder
	anyUp := false
	for _, tail := range t.tails {
		anyUp = anyUp || tail.up
	}
	if !anyUp || !f.table.Node(t.head).Intent.HasAgent() {
		return false
	}
	return t.learns || slices.ContainsFunc(t.written, func(hop network.Hop) bool { return !f.table.Node(hop.From).Intent.HasAgent() })
}

// treesMayHaveMoved follows a sign that concerns all trees.
func (f *Finder) treesMayHaveMoved(now time.Time) {
	for _, t := range f.trees {
		if t.learns {
			t.traceSoon(sharedSign, now)
		}
	}
}

// RefitTrees follows a change of the topology.
func (f *Finder) RefitTrees(now time.Time) {
	for _, t := range f.trees {
		if !t.learns {
			continue
		}
		t.dropImpossibleRoutes(now)
		if t.lacksRoute(time.Time{}) {
			t.traceSoon(ownNeed, now)
		}
	}
}

// lacksRoute reports whether a tail is up that no trace has placed since a time.
func (t *Tree) lacksRoute(since time.Time) bool {
	for _, tail := range t.tails {
		route := tail.Route()
		if tail.up && route.Source != network.FromIntent && (!tail.placed() || route.Confirmed.Before(since)) {
			return true
		}
	}
	return false
}

// allTreesTraced reports whether each tree that waits to learn its shape has had a trace.
func (f *Finder) allTreesTraced() bool {
	for _, t := range f.trees {
		if t.learns && !t.tried && (t.running || !t.nextDue().IsZero()) {
			return false
		}
	}
	return true
}

// startTreeTraces starts those that are due. It returns when to call again, or zero.
func (f *Finder) startTreeTraces(now time.Time) (next time.Time) {
	if f.nextTree.IsZero() || now.Before(f.nextTree) {
		return f.nextTree
	}
	f.nextTree = time.Time{}
	maps.DeleteFunc(f.scouts, func(of family, scout *Tree) bool { return scout.closed() || scout.family != of })
	var due []*Tree
	for _, t := range f.trees {
		if at := t.nextDue(); !at.IsZero() && !at.After(now) {
			due = append(due, t)
		} else {
			f.nextTree = earlier(f.nextTree, at)
		}
	}
	slices.SortFunc(due, func(a, b *Tree) int { return cmp.Or(a.nextDue().Compare(b.nextDue()), cmp.Compare(a.name, b.name)) })
	for _, t := range due {
		if t.startDue(now) {
			f.nextTree = earlier(f.nextTree, t.nextDue())
		} else {
			f.nextTree = earlier(f.nextTree, now.Add(pacing.Interval))
		}
	}
	return f.nextTree
}

// startDue reports whether a trace that is due has been dealt with.
func (t *Tree) startDue(now time.Time) bool {
	f := t.finder
	scout := f.scouts[t.family]
	ownShape := t.learns && !t.due[ownNeed].IsZero() && !t.due[ownNeed].After(now)
	shares := scout != nil && scout != t && !ownShape
	switch {
	case t.running, shares && scout.running:
		return false
	case !t.needsTrace():
		clear(t.due[:])
		return true
	case shares && t.learns && scout.tracedAt.After(t.due[sharedSign].Add(-signSpread)):
		t.due[sharedSign] = time.Time{}
		t.traceAt(now.Add(durations[refresh]), ownNeed)
		return true
	case shares && !t.learns && now.Sub(scout.tracedAt) < durations[refresh]:
		clear(t.due[:])
		t.traceAt(now.Add(durations[refresh]), ownNeed)
		return true
	}

	running := 0
	for _, n := range f.routine {
		running += n
	}
	if running >= routineInAll || f.routine[t.head] >= routinePerHead || !f.queue.Admit(t.head, now) {
		return false
	}
	f.routine[t.head]++
	t.start(false, now)
	return true
}

// startWanted reports whether a diagnosis's wish to have a tail traced has been dealt with.
func (t *Tree) startWanted(o *correlate.Observation, now time.Time) bool {
	f := t.finder
	if t.tails[o.Egress] == nil {
		return true
	}
	if t.running || o.Status == correlate.Up && t.justTraced(o, now) || f.diagnosing[t.head] || !f.queue.Admit(t.head, now) {
		return false
	}
	f.diagnosing[t.head] = true
	t.start(true, now)
	return true
}

// justTraced holds back the traces for a tail that is up. A diagnosis may ask for one channel after
// another, or again and again for a tail that does not answer.
func (t *Tree) justTraced(o *correlate.Observation, now time.Time) bool {
	if scout := t.finder.scouts[t.family]; scout != nil && now.Sub(scout.tracedAt) < durations[retry] {
		return true
	}
	return o.Route().Confirmed.Before(t.tracedAt) && now.Sub(t.tracedAt) < durations[secondRetry]
}

func (t *Tree) start(forDiagnosis bool, now time.Time) {
	r := TraceRequest{Ingress: t.head, LSP: t.name, Tree: true, tree: t, began: now, ofFailure: forDiagnosis}
	for _, tail := range t.tails {
		r.MaxTTL = max(r.MaxTTL, len(tail.Hops))
		r.HopTimeout = hopTimeout(tail.Detection)
	}
	if t.learns {
		r.MaxTTL = maxTTL
	}
	clear(t.due[:])
	t.tracedAt, t.running = now, true
	t.finder.scouts[t.family] = t
	t.finder.start(r)
}

// traced follows the end of a trace.
func (t *Tree) traced(r TraceRequest, answers []*probe.Answer, err error, now time.Time) {
	f := t.finder
	t.running, t.tried = false, true
	if r.ofFailure {
		delete(f.diagnosing, t.head)
	} else if f.routine[t.head]--; f.routine[t.head] == 0 {
		delete(f.routine, t.head)
	}
	if t.closed() {
		return
	}
	if err != nil {
		if r.ofFailure {
			f.failedAt[t.head] = now
		}
		t.retry(now)
		return
	}

	seen := sighting.PlaceTree(f.topology, t.head, t.firstHops(), answers, r.began)
	before := t.family
	moved := t.learns && t.learn(seen, now)
	t.noteAnswers(seen, r.ofFailure)
	t.noteFailures(seen, now)
	switch {
	case moved:
		f.familyMoved(before, now)
		t.backoff = retry
		t.traceAt(now.Add(durations[secondRetry]), ownNeed) // Routers may not have converged yet.
	case t.learns && t.lacksRoute(r.began):
		t.retry(now)
	default:
		t.backoff = retry
		t.traceAt(now.Add(durations[refresh]), ownNeed)
	}
}

func (t *Tree) retry(now time.Time) {
	t.traceAt(now.Add(durations[t.backoff]), ownNeed)
	t.backoff = min(t.backoff+1, refresh)
}

// familyMoved has the rest of a family traced, since one of it has moved.
func (f *Finder) familyMoved(moved family, now time.Time) {
	for _, t := range f.trees {
		if t.family == moved {
			t.traceSoon(ownNeed, now)
		}
	}
}

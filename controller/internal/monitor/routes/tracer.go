package routes

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/pacing"
)

const (
	// MaxTraces is how many may run at once.
	MaxTraces = pacing.MaxRunning
	// agentRest is how long a diagnosis does without an agent that could not trace.
	agentRest = 30 * time.Second
	maxTTL    = 30
	// A hop has half of the LSP's detection time to answer, within these bounds. The
	// least is above the round trip of any terrestrial path.
	leastHopTimeout, mostHopTimeout = 500 * time.Millisecond, 2500 * time.Millisecond
)

// TraceRequest asks for a traceroute of an LSP or a tree, from its ingress.
type TraceRequest struct {
	Ingress, LSP string
	MaxTTL       int
	HopTimeout   time.Duration
	// Tree says that several routers may answer at each TTL.
	Tree bool

	// One of these is what it is for.
	sources *Sources
	tree    *Tree

	began   time.Time
	nextHop forwarding.NextHop
	// ofFailure says that a diagnosis has asked for it, since the path is not up.
	ofFailure bool
}

// tracer runs the controller's own traceroutes.
type tracer struct {
	start func(TraceRequest)
	// wanted are the paths that a diagnosis would like traced.
	wanted []*correlate.Observation
	queue  *pacing.Queue[*routeTrace]
	// delayed has the traces that wait out each delay, in order of time.
	delayed [delays][]*routeTrace
	// untraced has the paths that wait for their first trace.
	untraced map[*Sources]bool
	// failedAt has when each agent could not trace a failed path, until it may be asked again.
	failedAt map[string]time.Time
}

func newTracer(start func(TraceRequest)) tracer {
	return tracer{start: start, queue: pacing.NewQueue[*routeTrace](), untraced: map[*Sources]bool{}, failedAt: map[string]time.Time{}}
}

// Want replaces the paths that a diagnosis would like traced. A failed one gets its Trace. One that
// is up is traced to learn its hops, so that those which are Traced are Confirmed anew.
func (t *tracer) Want(paths []*correlate.Observation) { t.wanted = slices.Clone(paths) }

// AllTraced reports whether each path that is due for a first trace has had it.
func (f *Finder) AllTraced() bool { return len(f.untraced) == 0 && f.allTreesTraced() }

// CanTrace reports whether an agent can be asked for a traceroute.
func (t *tracer) CanTrace(a *agents.Agent) bool {
	_, failed := t.failedAt[a.Name]
	return a.Liveness == agents.Live && !a.Polled() && !failed
}

// ExpireFailures lets agents be asked again that have had their rest, and reports whether any has.
func (t *tracer) ExpireFailures(now time.Time) bool {
	before := len(t.failedAt)
	maps.DeleteFunc(t.failedAt, func(_ string, at time.Time) bool { return now.Sub(at) >= agentRest })
	return len(t.failedAt) < before
}

// StartTraces starts those whose time has come. It returns when to call again, or zero.
func (f *Finder) StartTraces(now time.Time) (next time.Time) {
	if f.start == nil {
		return time.Time{}
	}
	next = f.followSigns(now)
	f.queueDelayed(now)
	f.wanted = slices.DeleteFunc(f.wanted, func(o *correlate.Observation) bool {
		if t := f.trees[o.ID.Name]; o.Multipoint && t != nil {
			return t.startWanted(o, now)
		}
		return f.startWanted(f.tracked[o], now)
	})
	next = earlier(next, f.startTreeTraces(now))
	for {
		trace, ok := f.queue.Next((*routeTrace).stillNeeded, now)
		if !ok {
			break
		}
		trace.sources.cancelTrace()
		trace.sources.startTrace(false, now)
	}
	if f.queue.Waiting() || len(f.wanted) > 0 {
		next = earlier(next, now.Add(pacing.Interval))
	}
	return next
}

// startWanted reports whether a diagnosis's wish has been dealt with.
func (f *Finder) startWanted(s *Sources, now time.Time) bool {
	switch {
	case s == nil:
	case s.running:
		return false
	case s.path.Status != correlate.Up:
		if !f.queue.Admit(s.path.Ingress, now) {
			return false
		}
		s.startTrace(true, now)
	case s.needsTrace() && now.Sub(s.tracedAt) < durations[retry]:
		return false // It may be asked for again and again, if no trace can show more.
	default:
		s.traceSoon(pacing.Urgent, now)
	}
	return true
}

func hopTimeout(detection time.Duration) time.Duration {
	return min(max(detection/2, leastHopTimeout), mostHopTimeout)
}

func (s *Sources) startTrace(ofFailure bool, now time.Time) {
	p := s.path
	r := TraceRequest{
		Ingress: p.Ingress, LSP: p.ID.Name, MaxTTL: maxTTL, HopTimeout: hopTimeout(p.Detection),
		sources: s, began: now, nextHop: s.nextHop, ofFailure: ofFailure,
	}
	if route := p.Route(); ofFailure && len(route.Traced)+len(route.Branches) == 0 && !route.Gapped {
		r.MaxTTL = cmp.Or(len(route.Hops), maxTTL)
	}
	s.running = true
	s.finder.start(r)
}

package routes

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

const (
	// tracePace is the least time between the starts of two traces.
	tracePace = 100 * time.Millisecond
	// maxTraces may run at once. Those of healthy LSPs leave half to incidents.
	maxTraces = 4
	// agentRest is how long an agent that could not trace is left alone.
	agentRest = 30 * time.Second
	// refreshAfter is how long learned hops are good for.
	refreshAfter = 10 * time.Minute
	maxTTL       = 30
	// retryAfter is when a first trace is repeated, if a router did not answer it.
	retryAfter = 15 * time.Second
	// A hop has half of the LSP's detection time to answer, within these bounds. The
	// least is above the round trip of any terrestrial path.
	leastHopTimeout, mostHopTimeout = 500 * time.Millisecond, 2500 * time.Millisecond
)

// TraceRequest asks for a traceroute of an LSP, from its ingress.
type TraceRequest struct {
	Ingress, LSP string
	MaxTTL       int
	HopTimeout   time.Duration

	sources *Sources
	began   time.Time
	nextHop nextHop
	routine *routeTrace // nil for a path that has failed
}

// routeTrace is a trace of a path that is up, to learn its hops. It holds only while it is the
// one that its Sources have scheduled.
type routeTrace struct {
	sources *Sources
	due     time.Time
	first   bool
}

// tracer paces the controller's own traceroutes.
type tracer struct {
	start func(TraceRequest)
	// wanted are the failed paths that a diagnosis would like traced.
	wanted []*correlate.Observation
	// first, retries and refreshes are queues, each in order of time.
	first, retries, refreshes []*routeTrace
	running                   []*Sources
	next                      time.Time
	// failedAt has when each agent could not run a trace, until it may be asked again.
	failedAt map[string]time.Time
}

// Want replaces the failed paths that are to be traced.
func (t *tracer) Want(failed []*correlate.Observation) { t.wanted = failed }

// AllTraced reports whether each path that is due for a first trace has had it.
func (t *tracer) AllTraced() bool { return len(t.first) == 0 }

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

// ScheduleTrace has the hops of a path that is up learned, if no other source has them.
func (s *Sources) ScheduleTrace(now time.Time) {
	queued := s.scheduled != nil && !s.scheduled.due.After(now)
	if s.finder.start != nil && s.method.needsTrace() && s.path.Near.Node.Intent.HasAgent() && !queued {
		s.enqueue(&s.finder.first, now)
		s.scheduled.first = true
	}
}

func (s *Sources) enqueue(queue *[]*routeTrace, due time.Time) {
	s.scheduled = &routeTrace{sources: s, due: due}
	*queue = append(*queue, s.scheduled)
}

// StartTrace starts one if its time has come. It returns when to call again, or zero.
func (f *Finder) StartTrace(now time.Time) (next time.Time) {
	switch {
	case f.start == nil || len(f.running) >= maxTraces:
		return time.Time{}
	case now.Before(f.next):
		return f.next
	}
	r := TraceRequest{began: now, MaxTTL: maxTTL}
	if s := f.nextFailed(); s != nil {
		r.sources = s
		r.MaxTTL = cmp.Or(len(s.path.Hops), maxTTL)
	} else if r.routine = f.nextRoutine(now); r.routine != nil {
		r.sources = r.routine.sources
	} else {
		return time.Time{}
	}
	p := r.sources.path
	r.Ingress, r.LSP = p.Ingress, p.ID.Name
	r.nextHop = r.sources.nextHop
	r.HopTimeout = min(max(p.Detection/2, leastHopTimeout), mostHopTimeout)
	f.running = append(f.running, r.sources)
	f.next = now.Add(tracePace)
	f.start(r)
	return f.next
}

func (f *Finder) nextFailed() *Sources {
	for _, o := range f.wanted {
		if s := f.tracked[o]; s != nil && !slices.Contains(f.running, s) {
			return s
		}
	}
	return nil
}

func (t *tracer) nextRoutine(now time.Time) *routeTrace {
	if len(t.running) >= maxTraces/2 {
		return nil
	}
	for _, queue := range []*[]*routeTrace{&t.first, &t.retries, &t.refreshes} {
		for len(*queue) > 0 && !(*queue)[0].due.After(now) {
			trace := (*queue)[0]
			*queue = (*queue)[1:]
			switch s := trace.sources; {
			case s.scheduled != trace:
			case s.path.Status == correlate.Up && t.CanTrace(s.path.Near.Node.Agent):
				return trace
			default:
				s.enqueue(&t.refreshes, now.Add(refreshAfter))
			}
		}
	}
	return nil
}

// Traced follows the end of a trace, with an answer for each hop or else an error.
func (f *Finder) Traced(r TraceRequest, answers []*probe.Answer, err error, now time.Time) {
	s := r.sources
	i := slices.Index(f.running, s)
	f.running = slices.Delete(f.running, i, i+1)
	if s.closed() {
		return
	}
	if r.routine != nil && s.scheduled == r.routine {
		s.learn(answers, now)
	}
	if err != nil {
		f.failedAt[r.Ingress] = now
	} else if r.routine == nil && r.nextHop == s.nextHop {
		s.noteFailureTrace(answers, r.began, now)
	}
}

func delivered(answers []*probe.Answer) bool {
	return len(answers) > 0 && answers[len(answers)-1].Egress
}

// learn takes the answers to the scheduled trace. It keeps what was known unless that got through.
func (s *Sources) learn(answers []*probe.Answer, now time.Time) {
	complete := delivered(answers) && !slices.ContainsFunc(answers, func(a *probe.Answer) bool { return a.Lost })
	if s.scheduled.first && !complete {
		s.enqueue(&s.finder.retries, now.Add(retryAfter))
	} else {
		s.enqueue(&s.finder.refreshes, now.Add(refreshAfter))
	}
	if !delivered(answers) {
		return
	}
	s.traced = nil
	for _, a := range answers {
		s.traced = append(s.traced, probe.Hop{Router: a.From, Interface: a.Interface})
	}
	s.finder.table.Rejoin(s.path)
}

func (s *Sources) noteFailureTrace(answers []*probe.Answer, began, now time.Time) {
	topology := s.finder.topology
	var answered []string
	for _, a := range answers {
		if router := cmp.Or(topology.NodeAt(a.From), a.From.String()); a.From.IsValid() && !slices.Contains(answered, router) {
			answered = append(answered, router)
		}
	}
	trace := correlate.NewTrace(&s.path.Observation, answered, topology.HasNode, delivered(answers), began, now)
	if trace.Strayed && s.path.Learned() { // It has moved since.
		s.clearTrace(now)
		s.finder.table.Rejoin(s.path)
	}
	s.path.Trace = trace
}

package monitor

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

const (
	// tracePace is the least time between the starts of two traces.
	tracePace = 100 * time.Millisecond
	// maxTraces may run at once. Those of healthy LSPs leave half to incidents.
	maxTraces = 4
	// traceRetry is how long an agent that could not trace is left alone.
	traceRetry = 30 * time.Second
	// relearnAfter is how long learned hops are good for.
	relearnAfter = 10 * time.Minute
	maxTTL       = 30
	// retakeAfter is when a first lesson is repeated, if a router did not answer it.
	retakeAfter = 15 * time.Second
	// A hop has half of the LSP's detection time to answer, within these bounds. The
	// least is above the round trip of any terrestrial path.
	leastHopTimeout, mostHopTimeout = 500 * time.Millisecond, 2500 * time.Millisecond
)

// TraceRequest asks for a traceroute of an LSP, from its ingress.
type TraceRequest struct {
	Ingress, LSP string
	MaxTTL       int
	HopTimeout   time.Duration

	path     *path
	began    time.Time
	entrance entrance
	lesson   *lesson // nil for a failed LSP
}

// lesson is a trace of an LSP that is up, to learn its hops. It holds only while
// it is the one that the path has.
type lesson struct {
	path  *path
	due   time.Time
	first bool
}

// tracer paces the controller's own traceroutes.
type tracer struct {
	wanted []*correlate.Observation
	// first, retakes and later are queues of lessons, each in order of time.
	first, retakes, later []*lesson
	running               []*path
	next                  time.Time
}

func (n *node) traces() bool { return n.view == live && !n.polled() && n.traceFailed.IsZero() }

func (m *Monitor) forgiveTrace(n *node, now time.Time) {
	if !n.traceFailed.IsZero() && now.Sub(n.traceFailed) >= traceRetry {
		n.traceFailed, m.changed = time.Time{}, true
	}
}

// study has the hops of an LSP learned, if the intent leaves them out.
func (m *Monitor) study(p *path, now time.Time) {
	waiting := p.lesson != nil && !p.lesson.due.After(now)
	if m.config.Trace != nil && !p.hopsGiven() && !p.intent.Multipath && p.ingress.node.hasAgent() && !waiting {
		p.lesson = &lesson{p, now, true}
		m.tracer.first = append(m.tracer.first, p.lesson)
	}
}

// hopsGiven reports whether the intent has its hops. Those of an LSP are its first path's.
func (p *path) hopsGiven() bool { return len(p.intent.Hops) > 0 && p.parent == nil }

// forgetHops drops what traceroute found, and any lesson that is under way.
func (m *Monitor) forgetHops(p *path, now time.Time) {
	m.unlearn(p)
	way := p.Path
	way.Hops = nil
	m.route(p, way, now)
}

func (m *Monitor) unlearn(p *path) {
	if p.traced != nil {
		delete(m.learners, p)
	}
	p.traced, p.lesson = nil, nil
}

// startTraces starts one if its time has come. It returns when to call again, or zero.
func (m *Monitor) startTraces(now time.Time) (next time.Time) {
	t := &m.tracer
	switch {
	case m.config.Trace == nil || len(t.running) >= maxTraces:
		return time.Time{}
	case now.Before(t.next):
		return t.next
	}
	r := TraceRequest{path: m.nextFailed(), began: now, MaxTTL: maxTTL}
	if r.path == nil && len(t.running) < maxTraces/2 {
		if r.lesson = m.nextLesson(now); r.lesson != nil {
			r.path = r.lesson.path
		}
	}
	if r.path == nil {
		return time.Time{}
	}
	if r.Ingress, r.LSP, r.entrance = r.path.Ingress, r.path.Name, r.path.entrance; r.lesson == nil {
		r.MaxTTL = cmp.Or(len(r.path.Hops), maxTTL)
	}
	r.HopTimeout = min(max(r.path.Detection/2, leastHopTimeout), mostHopTimeout)
	t.running, t.next = append(t.running, r.path), now.Add(tracePace)
	m.config.Trace(r)
	return t.next
}

func (m *Monitor) nextFailed() *path {
	for _, o := range m.tracer.wanted {
		if p := m.network.paths[o.Name]; p != nil && !slices.Contains(m.tracer.running, p) {
			return p
		}
	}
	return nil
}

func (m *Monitor) nextLesson(now time.Time) *lesson {
	t := &m.tracer
	for _, queue := range []*[]*lesson{&t.first, &t.retakes, &t.later} {
		for len(*queue) > 0 && !(*queue)[0].due.After(now) {
			l := (*queue)[0]
			*queue = (*queue)[1:]
			switch p := l.path; {
			case p.lesson != l || m.network.paths[p.Name] != p:
			case p.Status == correlate.Up && p.ingress.node.traces():
				return l
			default:
				m.repeat(p, now)
			}
		}
	}
	return nil
}

func (m *Monitor) repeat(p *path, now time.Time) {
	p.lesson = &lesson{p, now.Add(relearnAfter), false}
	m.tracer.later = append(m.tracer.later, p.lesson)
}

// Traced follows the end of a trace, with an answer for each hop or else an error.
func (m *Monitor) Traced(r TraceRequest, answers []*probe.Answer, err error, now time.Time) {
	p, t := r.path, &m.tracer
	i := slices.Index(t.running, p)
	t.running, m.changed = slices.Delete(t.running, i, i+1), true
	if m.network.paths[p.Name] != p {
		return
	}
	if r.lesson != nil && p.lesson == r.lesson {
		if r.lesson.first && (!delivered(answers) || slices.ContainsFunc(answers, func(a *probe.Answer) bool { return a.Lost })) {
			p.lesson = &lesson{p, now.Add(retakeAfter), false}
			t.retakes = append(t.retakes, p.lesson)
		} else {
			m.repeat(p, now)
		}
		m.learnRoute(p, answers)
	}
	if err != nil {
		p.ingress.node.traceFailed = now
	} else if r.lesson == nil && r.entrance == p.entrance {
		m.noteTrace(p, answers, r.began, now)
	}
	m.flush(now)
}

func delivered(answers []*probe.Answer) bool {
	return len(answers) > 0 && answers[len(answers)-1].Egress
}

// learnRoute keeps what was known unless the trace got through.
func (m *Monitor) learnRoute(p *path, answers []*probe.Answer) {
	if !delivered(answers) {
		return
	}
	p.traced, m.learners[p], m.dirtyPaths[p] = nil, true, true
	for _, a := range answers {
		p.traced = append(p.traced, probe.Hop{Router: a.From, Interface: a.Interface})
	}
}

func (m *Monitor) noteTrace(p *path, answers []*probe.Answer, began, now time.Time) {
	var answered []string
	for _, a := range answers {
		if router := cmp.Or(m.network.NodeAt(a.From), a.From.String()); a.From.IsValid() && !slices.Contains(answered, router) {
			answered = append(answered, router)
		}
	}
	known := func(router string) bool { return m.network.nodes[router] != nil }
	trace := correlate.NewTrace(&p.Observation, answered, known, delivered(answers), began, now)
	if trace.Strayed && p.Learned { // It has moved since.
		m.forgetHops(p, now)
		m.dirtyPaths[p] = true
	}
	p.Trace = trace
}

package survey

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/discovery"
	"github.com/pathpulse/pathpulse/controller/internal/merge"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

const (
	// agentPatience is how long an agent has for its first report, before its router may be taken
	// for one that has no agent.
	agentPatience = 15 * time.Second
	// tracePatience is how long a trace has to name a new next hop.
	tracePatience = 3 * time.Second
	// routePatience is how long other routers have to say which of a router's loopbacks they route to.
	routePatience = 5 * time.Second
	// startPatience is how long a run of an agent has to say which interface leads to NATS.
	startPatience = 5 * time.Second

	maxRouted   = 1 << 17
	maxLabelled = 4096
	maxTraces   = 4096
)

// reports has what the agents have said last. It is safe for concurrent use.
type reports struct {
	// version rises with each change.
	version atomic.Uint64

	mu     sync.Mutex
	agents map[string]*agent
	routed map[netip.Addr]bool
	traces []discovery.Trace
	// expected has since when each agent has been in the intent, or this controller has run.
	expected map[string]time.Time
}

type agent struct {
	// Its maps and slices are replaced, and never changed.
	discovery.Agent
	// heard is when its last heartbeat came, while none of its events was missing.
	heard time.Time
	// boot is the run of the agent that sent it.
	boot string
	// firstHeard is when the first such came, and newNextHop when it last gained a next hop.
	firstHeard, newNextHop time.Time
	// latestBoot is the run that sent its last event of any type, and started is when its first came.
	latestBoot string
	started    time.Time
}

func (a *agent) live(now time.Time) bool { return now.Sub(a.heard) < bus.SilentAfter }

func newReports() *reports {
	return &reports{agents: map[string]*agent{}, routed: map[netip.Addr]bool{}}
}

// Event takes an agent's event. Current says that the node's events add up to its present.
func (s *Surveyor) Event(e *bus.Event, current bool) { s.reports.event(e, current, time.Now()) }

// Traced takes the answers to a trace from a node.
func (s *Surveyor) Traced(from string, answers []*probe.Answer) {
	r := s.reports
	r.mu.Lock()
	defer r.mu.Unlock()
	if s.leading.Load() && len(answers) > 0 && len(r.traces) < maxTraces {
		r.traces = append(r.traces, discovery.Trace{From: from, Answers: answers})
		r.version.Add(1)
	}
}

func (r *reports) event(e *bus.Event, current bool, now time.Time) {
	if e.Type != bus.Heartbeat && e.Type != bus.InterfacesChanged && e.Type != bus.RoutesChanged {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	a := r.agents[e.Node]
	if a == nil {
		a = new(agent)
		r.agents[e.Node] = a
	}
	if e.BootID != a.latestBoot {
		a.latestBoot = e.BootID
		a.started = now
	}
	changed := false
	switch {
	case e.Type == bus.InterfacesChanged:
		a.setInterfaces(e.Interfaces, now)
		changed = true
	case e.Type == bus.RoutesChanged:
		changed = r.noteRoutes(a, e.Forwarding.Routes)
	case current:
		changed = a.heartbeat(e, now)
	case e.BootID != a.boot:
		// It has restarted, perhaps as another version, and has not said all yet.
		a.heard = time.Time{}
	}
	if changed {
		r.version.Add(1)
	}
}

func (a *agent) heartbeat(e *bus.Event, now time.Time) (changed bool) {
	changed = !a.live(now) || !slices.Equal(a.Features, e.Features)
	a.Features = e.Features
	a.heard, a.boot = now, e.BootID
	if a.firstHeard.IsZero() {
		a.firstHeard = now
	}
	if len(e.Features) == 0 { // An agent of the first release has taken over.
		a.Interfaces = nil
	}
	return changed
}

func (a *agent) setInterfaces(interfaces []bus.Interface, now time.Time) {
	if countNextHops(interfaces) > countNextHops(a.Interfaces) {
		a.newNextHop = now
	}
	a.Interfaces = append([]bus.Interface{}, interfaces...)
}

func countNextHops(interfaces []bus.Interface) (count int) {
	for _, i := range interfaces {
		for _, n := range i.Neighbours {
			if n.NextHop {
				count++
			}
		}
	}
	return count
}

// noteRoutes keeps only what has ever been so, since routes come and go with every fault.
func (r *reports) noteRoutes(a *agent, routes []bus.PrefixRoute) (changed bool) {
	for _, route := range routes {
		for _, hop := range route.NextHops {
			next := discovery.NextHop{Interface: hop.Interface, Address: hop.Address}
			if len(hop.Labels) > 0 && !a.Labelled[next] && len(a.Labelled) < maxLabelled {
				labelled := map[discovery.NextHop]bool{next: true}
				maps.Copy(labelled, a.Labelled)
				a.Labelled = labelled
				changed = true
			}
			addr := route.Prefix.Addr()
			if route.Prefix.IsSingleIP() && !r.routed[addr] && len(r.routed) < maxRouted && (a.Labelled[next] || a.FacesCore(hop.Interface)) {
				r.routed[addr] = true
				changed = true
			}
		}
	}
	return changed
}

// expect follows a change of the intent's topology.
func (r *reports) expect(declared *merge.Declared, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	expected := map[string]time.Time{}
	for name, node := range declared.Nodes {
		if since, ok := r.expected[name]; ok && node.HasAgent {
			expected[name] = since
		} else if node.HasAgent {
			expected[name] = now
		}
	}
	r.expected = expected
	r.version.Add(1)
}

// incomplete reports whether some agent may be about to make its first report.
func (r *reports) incomplete(now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for name, since := range r.expected {
		if a := r.agents[name]; (a == nil || a.heard.IsZero()) && now.Sub(since) < agentPatience {
			return true
		}
	}
	return false
}

// latest returns what each agent has said last.
func (r *reports) latest(now time.Time) map[string]discovery.Agent {
	r.mu.Lock()
	defer r.mu.Unlock()
	agents := make(map[string]discovery.Agent, len(r.agents))
	for name, a := range r.agents {
		latest := a.Agent
		latest.Live = a.live(now)
		latest.Starting = now.Sub(a.started) < startPatience
		latest.Unsettled = now.Sub(a.newNextHop) < tracePatience
		latest.New = now.Sub(a.firstHeard) < routePatience || now.Sub(r.expected[name]) < routePatience
		agents[name] = latest
	}
	return agents
}

// take returns the evidence for the next record, and forgets the traces in it. Temporary says
// that some of it will change with time alone.
func (r *reports) take(now time.Time) (evidence discovery.Evidence, temporary bool) {
	evidence.Incomplete = r.incomplete(now)
	evidence.Agents = r.latest(now)
	temporary = evidence.Incomplete
	for _, a := range evidence.Agents {
		temporary = temporary || a.Starting || a.Unsettled || a.New
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	evidence.Routed = maps.Clone(r.routed)
	if !evidence.Incomplete {
		evidence.Traces, r.traces = r.traces, nil
	}
	return evidence, temporary
}

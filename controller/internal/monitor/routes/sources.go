// Package routes finds the routes that the intent does not give: from the ingress's kernel, from
// its search for equal-cost paths, and by traceroute. Each source keeps its own network.Route.
package routes

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// Finder follows the routes of the paths that their kinds have it Track.
type Finder struct {
	table    *paths.Table
	topology *network.Topology
	tracked  map[*correlate.Observation]*Sources
	// resolved holds those with a route that was turned from addresses into links.
	resolved map[*Sources]bool
	tracer
}

// NewFinder returns a Finder that starts traceroutes with trace. If that is nil, it runs none.
func NewFinder(table *paths.Table, topology *network.Topology, trace func(TraceRequest)) *Finder {
	return &Finder{
		table:    table,
		topology: topology,
		tracked:  map[*correlate.Observation]*Sources{},
		resolved: map[*Sources]bool{},
		tracer:   tracer{start: trace, failedAt: map[string]time.Time{}},
	}
}

// TopologyChanged has the routes turned into links again.
func (f *Finder) TopologyChanged() {
	for s := range f.resolved {
		f.table.Rejoin(s.path)
	}
}

// LinkDown has the kernel's paths over a link traced again. Routers may go round it with
// neither a fall nor a change at the ingress.
func (f *Finder) LinkDown(link string, now time.Time) {
	for _, hop := range f.topology.HopsOf(link) {
		for o := range f.table.Crossing(hop) {
			if s := f.tracked[o]; s != nil && s.method.Kernel && o.Learned() && o.Status == correlate.Up {
				s.ScheduleTrace(now)
			}
		}
	}
}

// Traces holds what traceroute found, by path.
type Traces map[network.PathID]probe.Route

// SteadyTraces returns those of the paths whose labels do not follow the kernel's routes.
func (f *Finder) SteadyTraces() Traces {
	traces := Traces{}
	for s := range f.resolved {
		if s.traced != nil && !s.method.Kernel {
			traces[s.path.ID] = s.traced
		}
	}
	return traces
}

// Restore takes over the traces of another Finder with the same paths.
func (f *Finder) Restore(traces Traces) {
	for id, route := range traces {
		if s := f.tracked[f.table.Observation(id)]; s != nil {
			s.traced = route
		}
	}
}

// Method says which sources a path's route has.
type Method struct {
	// Given says that the intent has its hops.
	Given bool
	// Multipath says that its ingress searches for them, and Kernel that it takes its labels and
	// next hop from the kernel.
	Multipath, Kernel bool
}

// needsTrace reports whether only a traceroute can tell the hops.
func (m Method) needsTrace() bool { return !m.Given && !m.Multipath }

// Sources is the state of the sources of one path's route.
type Sources struct {
	finder *Finder
	path   *paths.Path
	method Method
	// nextHop is the last one that the kernel gave the ingress.
	nextHop nextHop
	// traced is what traceroute found, and scheduled the next trace that is to find it anew.
	traced    probe.Route
	scheduled *routeTrace
}

// nextHop is how an ingress sends into a path.
type nextHop struct {
	labels, iface string
	address       netip.Addr
}

// Track starts to follow a path's route, until Close.
func (f *Finder) Track(p *paths.Path) *Sources {
	s := &Sources{finder: f, path: p}
	f.tracked[&p.Observation] = s
	return s
}

// Close is called when the path is removed.
func (s *Sources) Close() {
	delete(s.finder.tracked, &s.path.Observation)
	delete(s.finder.resolved, s)
	s.scheduled = nil
}

func (s *Sources) closed() bool { return s.finder.tracked[&s.path.Observation] != s }

// Configure follows a change of the path's intent, which may have moved it.
func (s *Sources) Configure(m Method, now time.Time) {
	if m.Multipath != s.method.Multipath || m.Kernel != s.method.Kernel {
		s.nextHop = nextHop{}
		s.finder.table.ExpireRoute(s.path, network.FromKernel, now)
	}
	if !m.Multipath {
		s.finder.table.ExpireRoute(s.path, network.FromMultipath, now)
	}
	s.method = m
	s.clearTrace(now)
	if s.path.Status == correlate.Up {
		s.ScheduleTrace(now)
	}
}

// Follow takes what the ends report of the way that packets take. InGroup says that the path is
// one of several that people have to tell apart.
func (s *Sources) Follow(ends correlate.Ends, inGroup bool, now time.Time) {
	if s.method.Kernel {
		s.followKernel(ends, now)
	}
	s.path.Via = ""
	if s.method.Multipath && ends.Ingress != nil {
		s.path.Via = s.setRoute(network.FromMultipath, probe.ParseRoute(ends.Ingress.Route), now)
	}
	if s.traced != nil {
		if via := s.setRoute(network.FromTraceroute, s.traced, now); inGroup {
			s.path.Via = via
		}
	}
}

// setRoute gives the path a route that is known by its addresses, and returns it in words.
func (s *Sources) setRoute(source network.Source, route probe.Route, now time.Time) (via string) {
	hops, via := resolve(s.finder.topology, s.path.Ingress, s.path.Egress, route)
	s.finder.table.SetRoute(s.path, network.Route{Source: source, Hops: hops, Partial: hops == nil, Since: now}, now)
	s.finder.resolved[s] = true
	return via
}

// clearTrace drops what traceroute found, and any trace that is scheduled or under way.
func (s *Sources) clearTrace(now time.Time) {
	s.traced = nil
	s.scheduled = nil
	delete(s.finder.resolved, s)
	s.finder.table.ExpireRoute(s.path, network.FromTraceroute, now)
}

// followKernel drops the traced hops of a path that may have moved. One that has lost its
// route keeps them, since they say which link took it away.
func (s *Sources) followKernel(ends correlate.Ends, now time.Time) {
	p, in := s.path, ends.Ingress
	if in == nil || ends.Lacks() != "" {
		return
	}
	moved := false
	if next := (nextHop{in.Labels, in.Interface, in.NextHop}); next.address.IsValid() || next.labels != "" {
		moved = s.nextHop != nextHop{} && next != s.nextHop
		s.nextHop = next
		first := firstHop(s.finder.topology, p.Ingress, next)
		s.finder.table.SetRoute(p, network.Route{Source: network.FromKernel, Hops: first, Partial: true, Since: now}, now)
	}
	if moved && p.Failed() {
		p.Rerouted(now)
	}
	// Routers further on may have gone round a failure, with no change at the ingress.
	recovered := p.Failed() && in.State == bus.Up && (ends.Egress == nil || ends.Egress.State == bus.Up)
	if (moved || recovered) && s.method.needsTrace() {
		s.clearTrace(now)
		if p.Status == correlate.Up {
			s.ScheduleTrace(now)
		}
	}
}

package routes

import (
	"net/netip"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/join"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/pacing"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/sighting"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Method says which sources a path's route has.
type Method struct {
	// Given says that the intent has its hops.
	Given bool
	// Multipath says that its ingress searches for them.
	Multipath bool
	// FEC is zero unless its ingress takes its labels and next hop from the kernel's route to that.
	FEC forwarding.FEC
	// RoutedBackTo is set for a round trip whose packets are routed back to that address.
	RoutedBackTo netip.Addr
}

func (m Method) kernel() bool { return m.FEC.Prefix.IsValid() }

// Sources is the state of the sources of one path's route.
type Sources struct {
	finder *Finder
	path   *paths.Path
	method Method

	// nextHop is the last one that the ingress's session has had, and sending says that it still has.
	nextHop forwarding.NextHop
	sending bool
	// delivers says that an end's session is up.
	delivers bool
	arrival  arrival
	// searched is what the ingress's search for equal-cost paths last found.
	searched string
	// sighting is the latest trace that showed the way. It may be that of another path of the FEC.
	sighting *sighting.Sighting

	// outdated says that one of those, or an entry in read, has changed since the route was joined.
	outdated bool
	joined
	schedule
}

// arrival is how the packets last reached the egress.
type arrival struct {
	iface string
	ttl   uint8
	// at is when that was last seen to be so, and current says that they still arrive.
	at      time.Time
	current bool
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
	s.sighting = nil
	s.index(join.Result{}, false)
	s.cancelTrace()
}

func (s *Sources) closed() bool { return s.finder.tracked[&s.path.Observation] != s }

// Configure follows a change of the path's intent. That may have moved it, but it keeps its hops
// until better ones are known.
func (s *Sources) Configure(m Method, now time.Time) {
	if m.kernel() != s.method.kernel() {
		s.nextHop = forwarding.NextHop{}
		s.finder.table.ExpireRoute(s.path, network.FromKernel, now)
	}
	if m.Given || m.Multipath != s.method.Multipath {
		s.sighting, s.searched = nil, ""
		s.dropRoute(now)
	}
	s.method = m
	s.outdated = true
	s.traceSoon(pacing.Routine, now)
}

// outdate has the route joined again at the next flush.
func (s *Sources) outdate() {
	s.outdated = true
	s.finder.table.Rejoin(s.path)
}

// Follow takes what the ends report of the way that packets take, and brings the route up to date.
// InGroup says that the path is one of several that people have to tell apart.
func (s *Sources) Follow(ends correlate.Ends, inGroup bool, now time.Time) {
	if ends.Ingress != nil && s.path.Near.Node.Intent.HasAgent() {
		s.followIngress(ends.Ingress, now)
	}
	if ends.Egress != nil {
		s.followEgress(ends.Egress, now)
	}
	if delivers := isUp(ends.Ingress) || isUp(ends.Egress); delivers != s.delivers {
		s.delivers = delivers
		s.outdated = s.outdated || s.unlisted
	}
	if s.outdated {
		s.outdated = false
		s.rejoin(now)
	}
	s.path.Via = ""
	if inGroup || s.method.Multipath {
		s.path.Via = s.via()
	}
}

func isUp(end *bus.Session) bool { return end != nil && end.State == bus.Up }

func (s *Sources) followIngress(in *bus.Session, now time.Time) {
	next, sending := nextHopOf(in)
	if sending != s.sending {
		s.sending = sending
		s.outdated = true
	}
	if sending && next != s.nextHop {
		if s.nextHop != (forwarding.NextHop{}) {
			s.traceSoon(pacing.Urgent, now)
			if s.method.kernel() && s.path.Failed() {
				s.path.Rerouted(now)
			}
		}
		s.nextHop = next
		s.outdated = true
	}
	if s.method.Multipath && in.Route != "" && in.Route != s.searched {
		s.searched = in.Route
		s.sighting = s.place(sighting.Searched(probe.ParseRoute(in.Route)), false, now)
		s.outdated = true
	}
}

// nextHopOf returns how an ingress's session sends, if it has a route.
func nextHopOf(in *bus.Session) (next forwarding.NextHop, sending bool) {
	if in.Reason == bus.NoRoute || !in.NextHop.IsValid() && in.Labels == "" {
		return next, false
	}
	labels, err := mpls.ParseStack(in.Labels, false)
	if err != nil {
		return next, false
	}
	return forwarding.NewNextHop(network.Exit{Interface: in.Interface, Address: in.NextHop}, forwarding.NewStack(labels)), true
}

// followEgress takes a change in how the packets arrive as a sign that the path has moved.
func (s *Sources) followEgress(out *bus.Session, now time.Time) {
	old := s.arrival
	if out.State != bus.Up {
		s.arrival.current = false
		return
	}
	if old.current && out.Interface == old.iface && out.ArrivalTTL == old.ttl {
		return
	}
	s.arrival = arrival{iface: out.Interface, ttl: out.ArrivalTTL, at: now, current: true}
	s.outdated = s.outdated || s.unsure
	if old.iface != "" && old.iface != out.Interface || old.ttl != 0 && old.ttl != out.ArrivalTTL {
		s.traceSoon(pacing.Urgent, now)
		s.traceOpposite(now)
	}
}

// lastHop returns the hop that the packets last arrived by, or zero.
func (s *Sources) lastHop() network.Hop {
	if s.arrival.iface == "" {
		return network.Hop{}
	}
	back, _ := s.finder.routers.Get(s.path.Egress).Hop(forwarding.NewNextHop(network.Exit{Interface: s.arrival.iface}, ""))
	return back.Reverse()
}

// place returns a sighting of the path.
func (s *Sources) place(replies []sighting.Reply, delivered bool, began time.Time) *sighting.Sighting {
	return sighting.Place(s.finder.topology, sighting.Trace{
		Ingress: s.path.Ingress, Egress: s.path.Egress, First: s.nextHop.Exit(), Began: began, Replies: replies, Delivered: delivered,
	})
}

// via returns the path's links. Where some are not known, it has the routers that a trace found.
func (s *Sources) via() string {
	route := s.path.Route()
	if (route.Gapped || len(route.Hops) == 0) && s.sighting != nil && s.sighting.Ingress == s.path.Ingress {
		return s.sighting.String()
	}
	return strings.Join(network.LinkNames(route.Hops), ", ")
}

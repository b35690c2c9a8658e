package lsp

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/gen/model"
)

// RoundTrip is how an LSP is watched that has no session at its egress.
type RoundTrip struct {
	Probe model.E_PathpulseNetwork_Probe
	Turn  correlate.Turn
	// Source is the address of the ingress that the packets come back to. ReturnsByLabels says that
	// they are not routed there.
	Source          netip.Addr
	ReturnsByLabels bool
	// Discriminator is that of the reflector, for S-BFD.
	Discriminator uint32
	// These say that the agent at an end has not announced what the probe needs of it.
	IngressLacksIt, EgressLacksIt bool
}

// turn returns zero for an LSP that is watched by BFD.
func (s *Spec) turn() correlate.Turn {
	if s.RoundTrip == nil {
		return 0
	}
	return s.RoundTrip.Turn
}

// FarEnd implements intended.Entry. A round trip waits for no agent but a reflector's.
func (s *Spec) FarEnd(node string, session bus.Kind) string {
	if s.RoundTrip != nil && s.turn() != correlate.ReflectedByAgent {
		return ""
	}
	return s.Path.FarEnd(node, session)
}

func (s *Spec) method() routes.Method {
	m := routes.Method{Multipath: s.Multipath, FEC: s.Route}
	if s.RoundTrip != nil && !s.RoundTrip.ReturnsByLabels {
		m.RoutedBackTo = s.RoundTrip.Source
	}
	return m
}

// endsOf returns the ends of a path. A round trip ends where it began, unless an agent reflects it.
func (w *watcher) endsOf(name string, spec *Spec) (near, far paths.End) {
	far = w.Paths.End(spec.Egress, bus.LSPEgress, name)
	switch spec.turn() {
	case correlate.Forwarded:
		near = w.Paths.End(spec.Ingress, bus.Loop, name)
		return near, near
	case correlate.Reflected:
		near = w.Paths.End(spec.Ingress, bus.SBFDInitiator, name)
		return near, near
	case correlate.ReflectedByAgent:
		return w.Paths.End(spec.Ingress, bus.SBFDInitiator, name), far
	}
	return w.Paths.End(spec.Ingress, bus.LSPIngress, name), far
}

// joinRoundTrip is Join's part for a path that is one.
func (p *path) joinRoundTrip(now time.Time) {
	table, reflector := p.watcher.Paths, p.Far.Node
	ingress := table.Describe(&p.Path, &p.Near, p.Near.Session())
	table.ShowEnd(&p.Near, ingress)
	ends := table.Ends(ingress, nil)
	if p.Turn == correlate.ReflectedByAgent && reflector.Liveness == agents.Stopped && ends.Ingress.State != bus.Up {
		ends = table.Ends(ingress, table.Unreachable(&p.Far))
	}
	p.sources.Follow(ends, p.group.size() > 1, now)

	switch in := ends.Ingress; {
	case in.Reason == bus.Absent && p.spec.RoundTrip.IngressLacksIt:
		in.Reason = bus.BootstrapFailed
		in.Detail = fmt.Sprintf("its agent is too old for probe %v", p.spec.RoundTrip.Probe)
	case in.Reason == bus.NoAnswer && in.DownCount == 0:
		in.Reason = bus.BootstrapFailed // What has never worked is no evidence against a link.
	}
	p.JoinRoundTrip(ends, reflector.Evidence(), now)
	if p.Failed() && p.Failure.Confirmed.IsZero() {
		reflector.JoinAtHeartbeat(&p.Path)
	}
	p.Detail = p.describeRoundTrip(ends)
}

func (p *path) describeRoundTrip(ends correlate.Ends) string {
	in := ends.Ingress
	detail := "ingress " + p.Ingress + ": " + correlate.DescribeEnd(in)
	switch {
	case p.Status == correlate.Up:
		return in.Detail
	case ends.Egress != nil:
		return detail + "; egress " + p.Egress + ": " + correlate.DescribeEnd(ends.Egress)
	case p.spec.RoundTrip.IngressLacksIt:
		return detail
	case p.Status == correlate.BootstrapFailed && p.spec.RoundTrip.EgressLacksIt:
		return detail + "; the agent of " + p.Egress + " is too old to reflect"
	case p.Status == correlate.BootstrapFailed && p.Turn == correlate.Reflected:
		return detail + "; " + p.Egress + " may have no reflector"
	case p.Status != correlate.Down || p.Failure.Direction != correlate.Unknown || p.Failure.ShortCircuit:
		return detail
	case p.Turn == correlate.Forwarded:
		return detail + "; a loop cannot tell the directions apart"
	}
	return detail + "; the answers are routed, so either direction may have failed"
}

// roundTripLoss is a round trip that no link has broken, as far as is known.
type roundTripLoss struct {
	correlate.NoSuspects
	from, to     string
	turn         correlate.Turn
	hopsKnown    bool
	shortCircuit bool
}

func roundTripLossCause(o *correlate.Observation) correlate.Cause {
	return roundTripLoss{from: o.Ingress, to: o.Egress, turn: o.Turn, hopsKnown: len(o.Hops) > 0, shortCircuit: o.Failure.ShortCircuit}
}

func (c roundTripLoss) Sentence() string {
	where := "on hops that are not known"
	if c.hopsKnown {
		where = "though the links carry other paths well"
	}
	switch {
	case c.shortCircuit:
		return fmt.Sprintf("Loops from %s come back before they reach %s; check the label entries along the way", c.from, c.to)
	case c.turn == correlate.Forwarded:
		return fmt.Sprintf("Loops from %s to %s do not come back, %s. A loop cannot tell the directions apart; check the label entries, and the way back", c.from, c.to, where)
	}
	return fmt.Sprintf("S-BFD from %s to %s is not answered, %s. The answers are routed; check the label entries, the reflector, and the route back", c.from, c.to, where)
}

// neverUpCause says why a round trip may never have come up.
func (w *watcher) neverUpCause(o *correlate.Observation) correlate.Cause {
	p := w.find(o.ID.Name)
	switch {
	case p == nil || p.spec.RoundTrip == nil:
		return bootstrapCause(o)
	case p.spec.RoundTrip.IngressLacksIt:
		return oldAgent{o.Ingress, "send probe " + p.spec.RoundTrip.Probe.String()}
	case p.spec.RoundTrip.EgressLacksIt:
		return oldAgent{o.Egress, "reflect S-BFD"}
	case o.Via != "" && p.group.anyUp():
		return bootstrapCause(o)
	}
	return neverBack{o.Egress, o.Turn, p.spec.RoundTrip.Discriminator}
}

func (g *group) anyUp() bool {
	if g == nil {
		return false
	}
	for _, p := range g.all() {
		if p.Status == correlate.Up {
			return true
		}
	}
	return false
}

type oldAgent struct{ node, task string }

func (c oldAgent) Sentence() string {
	return fmt.Sprintf("The agent on %s is too old to %s, so LSPs are not monitored; upgrade it, or use probe bfd", c.node, c.task)
}

func (c oldAgent) Suspects() []string { return []string{c.node} }

type neverBack struct {
	egress        string
	turn          correlate.Turn
	discriminator uint32
}

func (c neverBack) Sentence() string {
	switch c.turn {
	case correlate.Forwarded:
		return fmt.Sprintf("Loops to %s have never come back; check the labels, its route back, and that uRPF does not drop them", c.egress)
	case correlate.ReflectedByAgent:
		return fmt.Sprintf("The reflector on %s has never been heard; check the labels, and its route back", c.egress)
	default:
		return fmt.Sprintf("Egress %s has never answered S-BFD; check that it has a reflector with discriminator %d, and then the labels and its route back", c.egress, c.discriminator)
	}
}

func (c neverBack) Suspects() []string { return []string{c.egress} }

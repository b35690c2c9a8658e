package monitor_test

import (
	"errors"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/kind/tree"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// grown returns a tree as the routers have it. One whose links are not written takes the shortest ways.
func (w *world) grown(intent *tree.Spec) *tree.Spec {
	if !intent.Traced {
		return intent
	}
	spec := *intent
	spec.Tails = slices.Clone(spec.Tails)
	for i, tail := range spec.Tails {
		spec.Tails[i].Hops = w.route(spec.Head, tail.Egress)
	}
	return &spec
}

// reroute has the routers lead a tree to a tail by other hops, which nobody is told of.
func (t *multicast) reroute(node string, hops []network.Hop) {
	spec := *t.Spec
	spec.Tails = slices.Clone(spec.Tails)
	for i, tail := range spec.Tails {
		if tail.Egress == node {
			spec.Tails[i].Hops = hops
		}
	}
	t.Spec = &spec
}

func (t *multicast) leaving(node string) (hops []network.Hop) {
	for _, tail := range t.Tails {
		for _, hop := range tail.Hops {
			if hop.From == node && !slices.Contains(hops, hop) {
				hops = append(hops, hop)
			}
		}
	}
	return hops
}

// startTreeTrace has each router answer that the tree reaches, and whose routed way back works.
// One without an agent answers only if it has been told to. A level with a silent router takes a second.
func (s *simulation) startTreeTrace(r routes.TraceRequest) {
	run, t := tracing{request: r, ends: s.now}, s.trees[r.LSP]
	var level []network.Hop
	if s.noTraces || !s.runs(r.Ingress) {
		run.err = errors.New("unreachable")
	} else {
		level = t.leaving(t.Head)
	}
	for ttl := 1; ttl <= r.MaxTTL && len(level) > 0; ttl++ {
		var next []network.Hop
		before := len(run.answers)
		for _, hop := range level {
			if s.broken[hop] || hop.Link == t.blackhole || hop.From == t.popped.From && hop != t.popped {
				continue
			}
			if hop != t.popped {
				next = append(next, t.leaving(hop.To)...)
			}
			ignores, told := s.ignoresTraces[hop.To]
			if (s.agents[hop.To] != nil || told) && !ignores && s.carries(hop.To, s.route(hop.To, t.Head)) {
				run.answers = append(run.answers, s.treeAnswer(t, hop.To, ttl))
			}
		}
		if len(run.answers)-before < len(level) {
			run.ends = run.ends.Add(sec)
		}
		level = next
	}
	s.traces, s.tracing = append(s.traces, r.LSP), append(s.tracing, run)
}

// treeAnswer names each next hop by its loopback address, and says nothing of the interface.
func (s *simulation) treeAnswer(t *multicast, node string, ttl int) *probe.Answer {
	a := &probe.Answer{TTL: ttl, From: s.addresses[node], Egress: t.tails[node] != nil && node != t.popped.To}
	for _, hop := range t.leaving(node) {
		a.Downstreams = append(a.Downstreams, probe.Downstream{Address: s.addresses[hop.To]})
	}
	return a
}

package monitor_test

import (
	"errors"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// tracing is a traceroute under way.
type tracing struct {
	request routes.TraceRequest
	answers []*probe.Answer
	err     error
	ends    time.Time
}

// startTrace has each router answer that the LSP reaches, that runs an agent, and
// whose routed way back works.
func (s *simulation) startTrace(r routes.TraceRequest) {
	if r.Tree && s.moving == nil {
		s.startTreeTrace(r)
		return
	}
	if s.moving != nil {
		s.moving.startTrace(r)
		return
	}
	t, l := tracing{request: r, ends: s.now}, s.lsps[r.LSP]
	if s.noTraces || l == nil || !s.runs(r.Ingress) {
		t.err = errors.New("unreachable")
	}
	arrives := t.err == nil && (!l.blackhole || l.droppedBy != "")
	for i := 0; t.err == nil && i < min(len(l.Hops), r.MaxTTL); i++ {
		hop, answer := l.Hops[i], &probe.Answer{Lost: true}
		arrives = arrives && !s.broken[hop] && (!l.blackhole || hop.From != l.droppedBy)
		if arrives && s.agents[hop.To] != nil && !s.ignoresTraces[hop.To] && s.carries(hop.To, s.route(hop.To, r.Ingress)) {
			answer = &probe.Answer{From: s.addresses[hop.To], Egress: hop.To == l.Egress}
		} else {
			t.ends = t.ends.Add(sec)
		}
		t.answers = append(t.answers, answer)
	}
	s.traces, s.tracing = append(s.traces, r.LSP), append(s.tracing, t)
}

func (s *simulation) endTraces() {
	var left []tracing
	for _, t := range s.tracing {
		if t.ends.After(s.now) {
			left = append(left, t)
			continue
		}
		s.monitor.Traced(t.request, t.answers, t.err, s.now)
		s.due = s.now
	}
	s.tracing = left
}

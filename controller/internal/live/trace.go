package live

import (
	"context"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

const (
	// asksPerHop is how often a trace may wait in vain for one hop, and traceMargin what it may take beyond that.
	asksPerHop  = 2
	traceMargin = 15 * time.Second
)

// Prober has an agent ping or trace a path.
type Prober interface {
	Probe(ctx context.Context, r *probe.Request, emit func(probe.Event) error) error
}

// trace runs a traceroute that the monitor has asked for, and gives it the result.
func (m *Monitor) trace(ctx context.Context, prober Prober, r routes.TraceRequest) {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(asksPerHop*r.MaxTTL)*r.HopTimeout+traceMargin)
	defer cancel()
	var answers []*probe.Answer
	request := &probe.Request{Trace: true, From: r.Ingress, Name: r.LSP, MaxTTL: r.MaxTTL, Timeout: r.HopTimeout}
	err := prober.Probe(ctx, request, func(e probe.Event) error {
		answers = append(answers, e.Answers()...)
		return nil
	})
	if err != nil && ctx.Err() == nil {
		m.config.Log.Warn("cannot trace an LSP", "lsp", r.LSP, "error", err)
	}
	if !r.Tree { // There, routers that answer one after another need not be neighbours.
		m.config.Traced(r.Ingress, answers)
	}
	m.input(func(now time.Time) { m.monitor.Traced(r, answers, err, now) })
}

package controller

import (
	"context"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// traceMargin is what a trace may take beyond the waits for its hops.
const traceMargin = 15 * time.Second

// tracer passes on the monitor's requests. It has room for more than may be open.
type tracer chan monitor.TraceRequest

func newTracer() tracer { return make(tracer, 16) }

func (t tracer) start(r monitor.TraceRequest) { t <- r }

func (c *core) trace(ctx context.Context, r monitor.TraceRequest) {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(r.MaxTTL)*r.HopTimeout+traceMargin)
	defer cancel()
	var answers []*probe.Answer
	request := &probe.Request{Trace: true, From: r.Ingress, Name: r.LSP, MaxTTL: r.MaxTTL, Timeout: r.HopTimeout}
	err := c.probe(ctx, request, func(e probe.Event) error {
		answers = append(answers, e.Answers()...)
		return nil
	})
	if err != nil && ctx.Err() == nil {
		c.log.Warn("cannot trace an LSP", "lsp", r.LSP, "error", err)
	}
	c.tell(func(now time.Time) { c.monitor.Traced(r, answers, err, now) })
}

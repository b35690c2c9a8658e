package routes_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
)

const (
	tick   = 100 * time.Millisecond
	byWayC = "ab bc ce ez, traced bc ce ez"
	byWayD = "ab bd de ez, traced bd de ez"
)

// traced returns an LSP from a to z that a trace has found to pass c. Only its ends have agents.
func traced(t *testing.T) (*harness, *path) {
	h := newHarness(t, diamond)
	h.start("a z")
	h.route("a", "z", "b")
	p := h.lsp("a", "b", "z")
	p.out.Interface, p.out.ArrivalTTL = "e", 252
	p.rejoin()
	p.has("ab ez, traced ez, gapped")
	h.wait(tick)
	h.answer("bc ce ez z")
	p.has(byWayC)
	p.confirmedAt(h.now)
	if len(p.Former) > 0 {
		t.Fatalf("closing a gap is a move from %v", p.Former)
	}
	return h, p
}

func TestATracedStretchIsSplicedBetweenTables(t *testing.T) {
	h := newHarness(t, diamond)
	h.start("a d z")
	h.route("d", "z", "e")
	p := h.lsp("a", "b", "z")
	h.wait(tick)
	h.answer("* de * z")
	p.has(byWayD)
	h.route("d", "z", "c")
	p.has("ab bd cd ce ez, traced bd cd ce ez")
}

func TestWhatPlacesSilentRouters(t *testing.T) {
	for answers, want := range map[string]string{
		"bd * ez z": byWayD,
		"* * ez z":  "ab ez, traced ez, gapped",
		"* ce * z":  byWayC,
		"* * *":     "ab ez, traced ez, gapped",
	} {
		t.Run(answers, func(t *testing.T) {
			h := newHarness(t, diamond)
			h.start("a")
			p := h.lsp("a", "b", "z")
			h.wait(tick)
			h.answer(answers)
			p.has(want)
		})
	}
}

func TestTheOnlyWayThatTheTopologyLeavesIsNeverConfirmed(t *testing.T) {
	h := newHarness(t, "ab bc cz bf fg")
	h.start("a")
	p := h.lsp("a", "b", "z")
	p.has("ab bc cz, traced bc cz")
	p.confirmedAt(time.Time{})
	h.addLink("gz", "g", "z")
	p.has("ab, gapped")
}

func TestEachSignOfAMoveBringsATraceAndCostsNoHops(t *testing.T) {
	linkSession := func(h *harness, states ...bus.State) {
		for _, state := range states {
			h.event("z", bus.Event{Type: bus.Changed, Session: &bus.Session{Kind: bus.LinkEnd, Name: "ez", State: state}}, true)
		}
	}
	for name, sign := range map[string]func(*harness, *path){
		"a link's session falls":  func(h *harness, _ *path) { linkSession(h, bus.Up, bus.Down) },
		"a link's session rises":  func(h *harness, _ *path) { linkSession(h, bus.Down, bus.Up) },
		"a table changes":         func(h *harness, _ *path) { h.route("z", "a", "e"); h.route("z", "a", "") },
		"the TTL changes":         func(_ *harness, p *path) { p.out.ArrivalTTL--; p.rejoin() },
		"the label changes":       func(_ *harness, p *path) { p.in.Labels = "999"; p.rejoin() },
		"it recovers":             func(_ *harness, p *path) { p.setState(bus.Down, bus.Timeout); p.setState(bus.Up, "") },
		"the diagnosis wants one": func(h *harness, p *path) { h.Want([]*correlate.Observation{&p.Observation}) },
		"its intent changes": func(h *harness, p *path) {
			p.sources.Configure(routes.Method{FEC: forwarding.FEC{Prefix: prefixOf("z")}}, h.now)
			p.rejoin()
		},
		"a carrier returns": func(h *harness, _ *path) {
			h.event("z", bus.Event{Type: bus.Heartbeat, Carrier: map[string]bool{"e": false}}, true)
			h.event("z", bus.Event{Type: bus.Heartbeat, Carrier: map[string]bool{"e": true}}, true)
		},
	} {
		t.Run(name, func(t *testing.T) {
			h, p := traced(t)
			h.wait(time.Minute)
			h.tracing(0)
			sign(h, p)
			h.wait(3 * time.Second)
			p.has(byWayC)
			h.answer("bd de ez z")
			p.has(byWayD)
		})
	}
}

func TestTheSlowestRoutersGetALateTrace(t *testing.T) {
	h, p := traced(t)
	h.route("z", "a", "e")
	h.route("z", "a", "")
	for range 40 {
		h.wait(time.Second)
		if len(h.requests) > 0 {
			h.answer("bc ce ez z")
		}
	}
	h.wait(2 * time.Second)
	h.answer("bd de ez z")
	p.has(byWayD)
}

func TestAMoveHasTheOppositePathAndThoseOnItsOldHopsTraced(t *testing.T) {
	h, p := traced(t)
	h.lsp("z", "e", "a")
	h.wait(tick)
	h.answer("* * *")
	h.lsp("a", "b", "e")
	h.wait(tick)
	h.answer("bc ce *")
	h.named("twin", "a", "b", "z")
	h.wait(tick)
	h.answer("b c e z")

	h.Want([]*correlate.Observation{&p.Observation})
	p.in.Labels = "999"
	p.rejoin()
	h.wait(tick)
	h.tracing(1)
	h.answer("b d e z")
	h.wait(tick)
	if h.tracing(2); h.requests[0].LSP != "za" || h.requests[1].LSP != "twin" {
		t.Errorf("got %+v", h.requests)
	}
}

func TestATraceThatShowsLessLosesNothingAndIsRepeatedSoon(t *testing.T) {
	for name, answers := range map[string]string{"an error": "", "no egress": "bc * * *", "silent hops": "* * ez z"} {
		t.Run(name, func(t *testing.T) {
			h, p := traced(t)
			confirmed := h.now
			h.wait(10 * time.Minute)
			h.answer(answers)
			p.has(byWayC)
			p.confirmedAt(confirmed)
			h.wait(2 * time.Second)
			h.answer("bc ce ez z")
			p.confirmedAt(h.now)
		})
	}
}

func TestANewArrivalReplacesHopsThatNoTraceCanRenew(t *testing.T) {
	h, p := traced(t)
	h.addLink("dz", "d", "z")
	p.out.Interface = "d"
	p.rejoin()
	p.has(byWayC)
	h.wait(tick)
	h.answer("* * *")
	p.has("ab dz, traced dz, gapped")
}

func TestOneTraceServesAStretchUnlessFlowsMayPart(t *testing.T) {
	for answers, want := range map[string]string{"bd de ez z": "fb bd de ez, traced bd de ez", "bcd de ez z": "fb ez, traced ez, gapped"} {
		t.Run(answers, func(t *testing.T) {
			h := newHarness(t, diamond+" fb")
			h.start("a f")
			p := h.lsp("a", "b", "z")
			h.wait(tick)
			other := h.lsp("f", "b", "z")
			h.answer(answers)
			p.has(byWayD)
			other.has(want)
			h.wait(tick)
			if own := len(h.requests) > 0; own != other.Route().Gapped {
				t.Errorf("%d traces follow", len(h.requests))
			}
		})
	}
}

func TestTheTraceOfAFailedPathThatStrays(t *testing.T) {
	h, p := traced(t)
	p.setState(bus.Down, bus.Timeout)
	h.Want([]*correlate.Observation{&p.Observation})
	h.wait(tick)
	h.answer("bd de * * *")
	p.has(byWayD)
	if trace := p.Trace; !trace.Strayed || links(trace.Crossed) != "ab bd" || links(trace.Next) != "de" {
		t.Errorf("got %+v", trace)
	}
}

func TestTracesArePacedAndFailedPathsGoFirst(t *testing.T) {
	h := newHarness(t, diamond+" fb gb hb ib")
	h.start("a f g h i")
	var last *path
	for i := range 300 {
		last = h.named(fmt.Sprint("x", i), "afghi"[i%5:][:1], "b", "z")
	}
	h.wait(tick)
	h.tracing(10)
	h.wait(time.Minute)
	h.tracing(5 * 12)

	last.setState(bus.Down, bus.Timeout)
	h.Want([]*correlate.Observation{&last.Observation})
	h.wait(tick)
	h.tracing(5*12 + 1)
	for range 30 {
		for len(h.requests) > 0 {
			h.answer("b c e z")
		}
		h.wait(tick)
	}
	if !h.AllTraced() {
		t.Errorf("some have not been traced")
	}
}

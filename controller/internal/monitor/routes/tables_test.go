package routes_test

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// diamond leads from b to e by c or by d, which are also joined.
const diamond = "ab bc bd cd ce de ez"

// tabled returns an LSP from a to z by way of c, with an agent on each router.
func tabled(t *testing.T) (*harness, *path) {
	h := newHarness(t, diamond)
	h.start("a b c d e z")
	for _, hop := range []string{"ab", "bc", "ce", "de", "ez"} {
		h.route(hop[:1], "z", hop[1:])
	}
	p := h.lsp("a", "b", "z")
	p.has("ab bc ce ez")
	return h, p
}

func TestAChangeRejoinsOnlyThePathsThatPassIt(t *testing.T) {
	h, p := tabled(t)
	h.route("b", "e", "c")
	h.route("c", "e", "e")
	other := h.lsp("a", "b", "e")
	if !h.LastMove().IsZero() {
		t.Errorf("the first sight of an entry is a move")
	}

	h.joins = 0
	h.route("d", "z", "c")
	h.addLink("fd", "f", "d")
	h.wait(time.Minute)
	h.route("b", "z", "d")
	p.has("ab bd cd ce ez")
	other.has("ab bc ce")
	if h.joins != 1 || len(p.Former) != 1 || links(p.Former[0].Hops) != "ab bc ce ez" || !h.LastMove().Equal(h.now) {
		t.Errorf("got %d joins, the former routes %v, and the last move at %v", h.joins, p.Former, h.LastMove())
	}
	h.tracing(0)
}

func TestARenamedLinkIsNoMove(t *testing.T) {
	h, p := tabled(t)
	h.topology.RemoveLink("bc")
	h.addLink("north", "b", "c")
	p.has("ab north ce ez")
	if len(p.Former) > 0 {
		t.Errorf("it has moved from %v", p.Former)
	}
}

func TestALinkThatIsFoundLateIsNoMove(t *testing.T) {
	h := newHarness(t, "ac cz bz")
	h.start("a b c z")
	h.route("a", "z", "b")
	h.route("b", "z", "z")
	h.route("c", "z", "z")
	p := h.lsp("a", "b", "z")
	h.addLink("ab", "a", "b")
	p.has("ab bz")
	if len(p.Former) > 0 {
		t.Errorf("it has moved from %v", p.Former)
	}
}

func TestEqualCostBranches(t *testing.T) {
	h, p := tabled(t)
	h.route("b", "z", "d c")
	p.has("ab bc ce ez, branches bc ce bd de")
	h.route("d", "z", "c")
	p.has("ab bc ce ez, branches bc bd cd")
	h.route("d", "z", "")
	p.has("ab bc ce ez, branches bc bd cd, no route at d")
}

func TestABreakLeavesAPathItsLastRoute(t *testing.T) {
	unlabelled := []bus.NextHop{{Interface: "e", Address: addressOf("e", "c")}}
	gone := []bus.LabelRoute{{Label: labelOf("z")}}
	for want, breakIt := range map[string]func(*harness){
		"no route at c":  func(h *harness) { h.route("c", "z", "") },
		"loop at cb":     func(h *harness) { h.route("c", "z", "b") },
		"no entry at ce": func(h *harness) { h.report("c", bus.Forwarding{Labels: gone}) },
		"unlabelled at ce": func(h *harness) {
			h.report("c", bus.Forwarding{Labels: gone, Routes: []bus.PrefixRoute{{Prefix: prefixOf("z"), NextHops: unlabelled}}})
		},
	} {
		t.Run(want, func(t *testing.T) {
			h, p := tabled(t)
			breakIt(h)
			p.has("ab bc ce ez, " + want)
			p.setState(bus.Down, bus.Timeout)
			h.route("b", "z", "d")
			p.has("ab bd de ez")
		})
	}
}

func TestAnIngressWithoutANextHopGoesByItsTable(t *testing.T) {
	h, p := tabled(t)
	h.route("a", "z", "")
	p.setState(bus.Down, bus.NoRoute)
	p.has("ab bc ce ez, no route at a")
	h.route("a", "z", "b")
	p.has("ab bc ce ez")
}

func TestALabelThatWasNeverReportedBreaksOnlyAPathThatIsDown(t *testing.T) {
	_, p := tabled(t)
	p.in.Labels = "999"
	p.rejoin()
	p.has("ab bc ce ez, traced bc ce ez")
	p.setState(bus.Down, bus.Timeout)
	p.has("ab bc ce ez, traced bc ce ez, no entry at bc")
}

func TestATableThatMayBeOutOfDate(t *testing.T) {
	h, p := tabled(t)
	good := h.now
	h.wait(time.Second)
	h.event("c", bus.Event{Type: bus.Heartbeat}, false)
	p.has("ab bc ce ez, traced ce ez")
	p.confirmedAt(good)

	h.event("c", bus.Event{Type: bus.RoutesChanged, Forwarding: &bus.Forwarding{Labels: []bus.LabelRoute{{Label: labelOf("z")}}}}, false)
	p.has("ab bc ce ez, traced ce ez")
	h.wait(time.Second)
	h.answer("bc * de ez z")
	p.has("ab bc cd de ez, traced cd de ez")

	h.event("c", bus.Event{Type: bus.Snapshot}, true)
	p.has("ab bc cd de ez, traced cd de ez")
	h.report("c", bus.Forwarding{First: true, Last: true, Labels: []bus.LabelRoute{{Label: labelOf("z"), NextHops: nextHops("c", "z", "e")}}})
	p.has("ab bc ce ez")
}

func TestASearchedPathGivesWayToTheTables(t *testing.T) {
	h, p := tabled(t)
	h.route("b", "z", "c d")
	p.sources.Configure(routes.Method{Multipath: true, FEC: forwarding.FEC{Prefix: prefixOf("z")}}, h.now)
	p.in.Route = probe.Route{{Router: loopback("b")}, {Router: loopback("d")}, {Router: loopback("e")}, {Router: loopback("z")}}.String()
	p.rejoin()
	p.has("ab bd de ez, traced bd de")
	if source := p.Route().Source; source != network.FromMultipath {
		t.Errorf("its source is %v", source)
	}
	h.route("d", "z", "c")
	p.has("ab bc ce ez, branches bc bd cd")
}

func TestWithdrawn(t *testing.T) {
	h := newHarness(t, "ab bc cz")
	h.start("a b")
	for _, egress := range []string{"c", "z"} {
		h.route("a", egress, "b")
		h.route("b", egress, "c")
	}
	expect := func(node string, want time.Time) {
		t.Helper()
		if got := h.Withdrawn(node); !got.Equal(want) {
			t.Fatalf("%s is withdrawn since %v, want %v", node, got, want)
		}
	}
	h.route("b", "z", "")
	expect("z", time.Time{})
	h.wait(time.Second)
	h.route("a", "z", "")
	expect("z", h.now)
	expect("c", time.Time{})
	expect("a", time.Time{}) // Nobody ever had a route to it.

	// The only agent that is still heard is cut off.
	h.event("b", bus.Event{Type: bus.Stopping}, true)
	h.route("a", "c", "")
	expect("c", time.Time{})
}

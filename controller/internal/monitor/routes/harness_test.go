package routes_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// harness is a Finder in a network whose routers are letters. Link ab joins a and b, and is
// interface b of a. All routers use the same label for a FEC.
type harness struct {
	*routes.Finder
	t        *testing.T
	now      time.Time
	topology *network.Topology
	agents   agents.Set
	table    *paths.Table
	// requests are the traces that have yet to be answered.
	requests []routes.TraceRequest
	joins    int
}

func newHarness(t *testing.T, links string) *harness {
	t.Parallel()
	h := &harness{t: t, now: time.Unix(1e9, 0), topology: network.NewTopology(), agents: agents.Set{}}
	h.table = paths.NewTable(h.agents, view.New(view.Config{Watched: func(yangtree.Path) bool { return false }, Log: slog.New(slog.DiscardHandler)}))
	h.Finder = routes.NewFinder(h.table, h.topology, func(r routes.TraceRequest) { h.requests = append(h.requests, r) })
	for link := range strings.FieldsSeq(links) {
		h.addLink(link, link[:1], link[1:])
	}
	return h
}

func loopback(node string) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, node[0]}) }

func prefixOf(node string) netip.Prefix { return netip.PrefixFrom(loopback(node), 32) }

// addressOf returns that of a node on its link to another.
func addressOf(node, other string) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 18, node[0], other[0]})
}

func (h *harness) addLink(name, a, z string) {
	for _, node := range []string{a, z} {
		h.topology.SetNode(node, []netip.Addr{loopback(node)})
	}
	h.topology.SetLink(network.Link{
		Name: name, A: network.End{Node: a, Interface: z, Address: addressOf(a, z)}, Z: network.End{Node: z, Interface: a, Address: addressOf(z, a)},
	})
	h.TopologyChanged()
	h.table.Flush(h.now)
}

func (h *harness) event(node string, e bus.Event, current bool) {
	e.Node, e.BootID = node, "1"
	a := h.agents.Get(node)
	a.SetIntent(&intended.Node{Name: node, Agent: node + ":9339"}, h.now)
	h.AgentChanged(a, a.Event(&e, current, h.now), h.now)
	h.Event(&e, h.now)
	h.table.Flush(h.now)
}

// start has some agents report whole tables, with nothing in them yet.
func (h *harness) start(nodes string) {
	for node := range strings.FieldsSeq(nodes) {
		h.event(node, bus.Event{Type: bus.Heartbeat}, true)
		h.report(node, bus.Forwarding{First: true, Last: true})
	}
}

func (h *harness) report(node string, f bus.Forwarding) {
	h.event(node, bus.Event{Type: bus.RoutesChanged, Forwarding: &f}, true)
}

func labelOf(egress string) uint32 { return 100 + uint32(egress[0]) }

func nextHops(node, egress, neighbours string) (hops []bus.NextHop) {
	for next := range strings.FieldsSeq(neighbours) {
		hop := bus.NextHop{Interface: next, Address: addressOf(next, node)}
		if next != egress {
			hop.Labels = []uint32{labelOf(egress)}
		}
		hops = append(hops, hop)
	}
	return hops
}

// route gives a node its route and its label entry for an egress.
func (h *harness) route(node, egress, neighbours string) {
	hops := nextHops(node, egress, neighbours)
	h.report(node, bus.Forwarding{
		Routes: []bus.PrefixRoute{{Prefix: prefixOf(egress), NextHops: hops}}, Labels: []bus.LabelRoute{{Label: labelOf(egress), NextHops: hops}},
	})
}

// wait ticks for a time.
func (h *harness) wait(d time.Duration) {
	for end := h.now.Add(d); h.now.Before(end); {
		h.now = h.now.Add(100 * time.Millisecond)
		h.StartTraces(h.now)
	}
}

// path is an LSP whose ends say what the test has them say.
type path struct {
	paths.Path
	h       *harness
	sources *routes.Sources
	in, out bus.Session
}

func (p *path) Join(now time.Time) {
	p.h.joins++
	ends, wasUp := correlate.Ends{Ingress: &p.in, Egress: &p.out}, p.Status == correlate.Up
	p.sources.Follow(ends, false, now)
	p.Observation.Join(ends, ends.Direction(), now)
	if !wasUp && p.Status == correlate.Up {
		p.sources.ScheduleTrace(now)
	}
}

// lsp adds one that is up, with labels from the kernel, and sends to a neighbour.
func (h *harness) lsp(ingress, first, egress string) *path {
	return h.named(ingress+egress, ingress, first, egress)
}

func (h *harness) named(name, ingress, first, egress string) *path {
	p := &path{h: h, in: bus.Session{State: bus.Up}, out: bus.Session{State: bus.Up}}
	p.Init(p, h.table.End(ingress, bus.LSPIngress, name), h.table.End(egress, bus.LSPEgress, name))
	p.sources = h.Track(&p.Path)
	h.table.Add(&p.Path, &intended.Path{ID: network.LSPID(name), Ingress: ingress, Egress: egress, Detection: time.Second}, h.now)
	p.sources.Configure(routes.Method{FEC: forwarding.FEC{Prefix: prefixOf(egress)}}, h.now)
	p.in.Interface, p.in.NextHop, p.in.Labels = first, addressOf(first, ingress), fmt.Sprint(labelOf(egress))
	p.rejoin()
	return p
}

func (p *path) rejoin() { p.h.table.Join(&p.Path, p.h.now) }

func (p *path) setState(state bus.State, reason bus.Reason) {
	p.in.State, p.in.Reason, p.out.State, p.out.Reason = state, reason, state, reason
	p.rejoin()
}

func links(hops []network.Hop) string { return strings.Join(network.LinkNames(hops), " ") }

// has checks the route, written as its hops and then whatever else it has.
func (p *path) has(want string) {
	p.h.t.Helper()
	r := p.Route()
	got := links(r.Hops)
	if len(r.Branches) > 0 {
		got += ", branches " + links(r.Branches)
	}
	if len(r.Traced) > 0 {
		got += ", traced " + links(r.Traced)
	}
	if r.Gapped {
		got += ", gapped"
	}
	if b := p.Break; b != (network.Break{}) {
		kinds := map[network.BreakKind]string{network.NoRoute: "no route", network.Unlabelled: "unlabelled", network.NoLabelEntry: "no entry", network.Loop: "loop"}
		got += fmt.Sprintf(", %s at %s%s", kinds[b.Kind], b.Node, b.Next)
	}
	if got != want {
		p.h.t.Fatalf("%s has %q, want %q", p.ID, got, want)
	}
}

func (p *path) confirmedAt(want time.Time) {
	p.h.t.Helper()
	if got := p.Route().Confirmed; !got.Equal(want) {
		p.h.t.Fatalf("%s is confirmed at %v, want %v", p.ID, got, want)
	}
}

func (h *harness) tracing(want int) {
	h.t.Helper()
	if len(h.requests) != want {
		h.t.Fatalf("%d traces run, want %d", len(h.requests), want)
	}
}

// answer ends the oldest trace. Each word is * for silence, or a router and those that it names as
// its next hops. The router z is the egress. No words stand for an error.
func (h *harness) answer(words string) {
	h.t.Helper()
	if len(h.requests) == 0 {
		h.t.Fatal("no trace runs")
	}
	var answers []*probe.Answer
	for word := range strings.FieldsSeq(words) {
		a := &probe.Answer{Lost: word == "*", Egress: word == "z"}
		if !a.Lost {
			a.From = loopback(word)
		}
		for _, next := range word[1:] {
			a.Downstreams = append(a.Downstreams, probe.Downstream{Address: addressOf(string(next), word)})
		}
		answers = append(answers, a)
	}
	var err error
	if answers == nil {
		err = errors.New("unreachable")
	}
	r := h.requests[0]
	h.requests = h.requests[1:]
	h.Traced(r, answers, err, h.now)
	h.table.Flush(h.now)
}

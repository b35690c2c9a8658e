//go:build interop && linux

package vm

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// These are the backbone's scenarios in which nothing breaks.

func findsLinksAndLoopbacks(m *monitored) {
	var circuits []string
	for _, l := range show[linkEntry](m.t, m.deployment, "links") {
		c := m.circuitAt(l.A)
		if c == nil || c != m.circuitAt(l.Z) || l.A.Node == l.Z.Node {
			m.t.Fatalf("the network has no link %+v", l)
		}
		for _, end := range []linkEnd{l.A, l.Z} {
			if want := c.address(m.network.routers[end.Node]); end.Address != want {
				m.t.Errorf("the end %+v of %s has the address %s", end, l.Name, want)
			}
		}
		if s := l.State; !s.Found || s.WatchedBy != "bfd" || s.Status != "up" || s.Carrier != "up" || s.Disagreement != "" {
			m.t.Errorf("the link %s is %+v", l.Name, s)
		}
		circuits = append(circuits, c.name)
	}
	if !sameSet(circuits, slices.Collect(maps.Keys(m.circuits))) {
		m.t.Errorf("only %v were found", circuits)
	}

	nodes := read[nodeEntry](m.t, m.deployment, "nodes")
	if len(nodes) != len(allRouters) {
		m.t.Fatalf("the nodes are %+v", nodes)
	}
	for _, node := range nodes {
		r := m.network.routers[node.Name]
		if want := []string{r.loopback(), r.loopback6()}; !slices.Equal(node.State.Addresses, want) {
			m.t.Errorf("%s has the addresses %v, not %v", node.Name, node.State.Addresses, want)
		}
	}
	m.expect()
}

// showsAMoveAtATransitRouter changes a route at p1, and nothing at the ingress.
func showsAMoveAtATransitRouter(m *monitored) {
	const name = "core:pe2:pe3"
	p1, pe3 := m.network.routers["p1"], m.network.routers["pe3"]
	m.setCost("pe3-p1", 25)
	// The IGP may have moved already. Otherwise the time is known to a tenth of a second.
	deadline := time.Now().Add(patience)
	for time.Now().Before(deadline) && slices.ContainsFunc(p1.nextHops(pe3), func(h nextHop) bool { return h.circuit.name == "pe3-p1" }) {
		time.Sleep(100 * time.Millisecond)
	}
	moved := time.Now()
	time.Sleep(time.Second)

	lsps := show[lspEntry](m.t, m.deployment, "lsps", name)
	if len(lsps) != 1 {
		m.t.Fatalf("show lsps has %+v", lsps)
	}
	route := lsps[0].members()[0].Route
	if route.Source != "tables" || !slices.Equal(m.asCircuits(route.Hops), []string{"pe2-p1", "p1-p2", "pe3-p2"}) {
		m.t.Errorf("a second after p1 has moved it, %s has the route %+v", name, route)
	}
	if len(route.Previous) == 0 || !slices.Equal(m.asCircuits(route.Previous[0].Hops), []string{"pe2-p1", "pe3-p1"}) {
		m.t.Errorf("%s has come from %+v", name, route.Previous)
	}
	if route.Moved.Sub(moved).Abs() > time.Second {
		m.t.Errorf("%s has moved at %v, and p1 moved it at %v", name, route.Moved, moved)
	}
	m.awaitCalm()
	m.setCost("pe3-p1", 10)
	m.expectCalm()
}

// equalCostLSP has a member by p1 and one by p2.
const equalCostLSP = "core:pe1:pe3"

// memberCircuits returns the first circuit of each of that LSP's sessions that is up at pe1, by name.
func (m *monitored) memberCircuits() map[string]string {
	m.t.Helper()
	circuits := map[string]string{}
	for _, s := range readSessions(m.t, m.client) {
		if lsp, _, _ := strings.Cut(s.Name, "@"); lsp != equalCostLSP || s.Kind != "lsp-ingress" || !isUp(s) {
			continue
		}
		circuits[s.Name] = "pe1-" + strings.TrimPrefix(s.Interface, "to-")
	}
	return circuits
}

func (m *monitored) awaitMembers(want map[string]string) {
	m.t.Helper()
	m.awaitCalm()
	m.await(func() error {
		if got := m.memberCircuits(); !maps.Equal(got, want) {
			return fmt.Errorf("the members are %v, not %v", got, want)
		}
		return nil
	})
}

// bothMembers waits until that LSP has a session on each way, and returns their circuits, and the
// name that is not the LSP's own.
func (m *monitored) bothMembers() (circuits map[string]string, further string) {
	m.t.Helper()
	m.await(func() error {
		circuits = m.memberCircuits()
		if !slices.Equal(slices.Sorted(maps.Values(circuits)), []string{"pe1-p1", "pe1-p2"}) {
			return fmt.Errorf("the members of %s are %v", equalCostLSP, circuits)
		}
		return nil
	})
	return circuits, slices.Max(slices.Collect(maps.Keys(circuits)))
}

func keepsTheNamesOfMembers(m *monitored) {
	both, further := m.bothMembers()
	own, other := both[equalCostLSP], both[further]

	m.setCost(other, 15)
	m.awaitMembers(map[string]string{equalCostLSP: own})
	m.setCost(other, 10)
	m.awaitMembers(both)

	// The LSP's own name always stays, so it runs beside the other.
	m.setCost(own, 15)
	m.awaitMembers(map[string]string{equalCostLSP: other, further: other})
	m.setCost(own, 10)
	m.awaitMembers(both)
	m.expectCalm()
}

// keepsHops changes every session's timers, and then has a trace fail at p1.
func keepsHops(m *monitored) {
	routes := func() map[string]string {
		all := map[string]string{}
		for _, l := range read[lspEntry](m.t, m.deployment, "lsps") {
			for _, path := range l.members() {
				all[path.Name] = fmt.Sprint(path.Route.Hops, path.Route.Moved)
			}
		}
		return all
	}
	before := routes()
	unchangedFor := func(seconds int) {
		m.t.Helper()
		for range seconds {
			if now := routes(); !maps.Equal(now, before) {
				m.t.Fatalf("%s the routes were\n%v, and are\n%v", time.Now().Format(clock), before, now)
			}
			time.Sleep(time.Second)
		}
	}

	m.apply(m.t, strings.Replace(m.intent, "multiplier: 3", "multiplier: 4", 1))
	unchangedFor(5)
	m.apply(m.t, m.intent)
	unchangedFor(5)

	m.stopAgent("p1")
	unchangedFor(5)
	out, err := m.try("trace", "core:pe2:pe3", "--max-ttl", "1")
	if exit, failed := err.(*rig.ExitError); !failed || exit.Code != 1 { //nolint:errorlint // It is not wrapped.
		m.t.Fatalf("the trace has not failed at p1: %v\n%s", err, out)
	}
	unchangedFor(10)
	m.startAgent("p1")
	unchangedFor(5)
	m.expectCalm()
}

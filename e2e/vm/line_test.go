//go:build interop && linux

package vm

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// playLine has the routers a - b - c, so traffic has no other way to go.
func playLine(t *testing.T, protocol igp) {
	n := newNetwork(t, protocol, []string{"a", "b", "c"}, map[string]int{"a-b": 10, "b-c": 10})

	all := setup{agents: []string{"a", "b", "c"}, lsps: map[string][2]string{
		"lsp-ac": {"a", "c"}, "lsp-ca": {"c", "a"}, "lsp-ab": {"a", "b"}, "lsp-bc": {"b", "c"},
	}}
	all.intent = n.nodesWithAgents(all.agents, router.managementAddress) + n.lspList(all.lsps)
	n.play(t, all,
		scenario{"a restart and a rename leave a cut as it is", []string{"b-c"}, keepsACutThroughARestartAndARename},
		scenario{"a stopped agent leaves a cut open", []string{"b-c"}, keepsACutThroughAStop},
	)

	ends := setup{agents: []string{"a", "c"}, lsps: map[string][2]string{"lsp-ac": {"a", "c"}, "lsp-ca": {"c", "a"}}}
	b := n.routers["b"]
	ends.intent = n.nodesWithAgents(ends.agents, router.managementAddress) + fmt.Sprintf(`    - {name: b}
  links:
    - {name: a-b, a: {node: a, interface: to-b}, z: {node: b, address: %s}, maintenance: {reason: planned}}
    - {name: b-c, a: {node: b, address: %s}, z: {node: c, interface: to-b}}
  webhooks: [{name: pager, url: "http://%s"}]
`, n.circuits["a-b"].address(b), n.circuits["b-c"].address(b), pagerAddress) + n.lspList(ends.lsps)
	n.play(t, ends, scenario{"maintenance of a healthy link silences no cut", nil, pagesBesideMaintenance})
}

func (n *network) lspList(lsps map[string][2]string) string {
	var b strings.Builder
	b.WriteString("  lsps:\n")
	for _, name := range slices.Sorted(maps.Keys(lsps)) {
		from, to := lsps[name][0], lsps[name][1]
		fec := ""
		if n.igp.fec == "sr-prefix" {
			fec = fmt.Sprintf(", fec: {sr-prefix: {prefix: %s/32}}", n.routers[to].loopback())
		}
		fmt.Fprintf(&b, "    - {name: %s, from: %s, to: %s%s}\n", name, from, to, fec)
	}
	return b.String()
}

// cutTheLine returns the verdict on b-c, once the IGP has withdrawn the routes across it.
func (m *monitored) cutTheLine() verdict {
	m.t.Helper()
	m.cut("b-c")
	link := open("link", "b-c").and(bothWays("b", "c"), traffic("lost"), rerouted(), severity("critical"))
	return link.and(cause(m.expectFor(afterglow, link)[0].Cause))
}

func keepsACutThroughARestartAndARename(m *monitored) {
	broken := time.Now()
	link := m.cutTheLine()
	m.expectWhile(func() {
		m.stopAgent("c")
		m.startAgent("c")
		time.Sleep(afterglow)
		m.await(func() error { return m.agentsAreReady(m.t) })

		m.note("rename the LSPs")
		m.apply(m.t, strings.ReplaceAll(m.intent, "lsp-", "renamed-"))
		time.Sleep(afterglow)
		m.note("rename them back")
		m.apply(m.t, m.intent)
	}, link)
	m.mendAndExpectClosed("b-c", broken, traffic("lost"))
}

func keepsACutThroughAStop(m *monitored) {
	const grace = time.Minute
	link := m.cutTheLine()
	m.expectWhile(func() {
		m.stopAgent("c")
		time.Sleep(grace - 5*time.Second)
	}, link)
	were := m.expect(link, open("agent", "c"))

	m.startAgent("c")
	agentClosed := verdict{status("closed"), kind("agent"), suspects("c")}
	m.expectFor(afterglow, link, agentClosed)
	m.mend("b-c")
	m.expectCalm(closed(were[0]), agentClosed)
}

const pagerAddress = "127.0.0.1:8080"

// startPager serves the webhook on noc, and returns a check that an incident has been posted.
func (m *monitored) startPager() func(incident) error {
	m.t.Helper()
	var listener net.Listener
	rig.Check(m.t, m.network.noc.Do(func() (err error) {
		listener, err = net.Listen("tcp", pagerAddress)
		return err
	}))
	var posted sync.Map
	server := &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		var message struct{ ID string }
		if json.NewDecoder(request.Body).Decode(&message) == nil {
			posted.Store(message.ID, true)
		}
	})}
	go func() { _ = server.Serve(listener) }() // It ends with Close.
	m.t.Cleanup(func() { server.Close() })
	return has("posted", true, func(i incident) bool {
		_, found := posted.Load(i.ID)
		return found
	})
}

// pagesBesideMaintenance has no agent on b, so the LSPs alone cannot tell a-b from b-c.
func pagesBesideMaintenance(m *monitored) {
	posted := m.startPager()
	notSilenced := hasAll("silenced-by", nil, func(i incident) []string { return i.SilencedBy })
	m.cut("b-c")
	broken := time.Now()
	m.expectFor(afterglow, verdict{status("open"), neverClosed, kind("link"), amongSuspects("b-c"), traffic("lost"), severity("critical"), notSilenced, posted})
	m.mendAndExpectClosed("b-c", broken, traffic("lost"))
}

//go:build bench

package bench

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// instance returns a router's config, given what is in its BFD instance.
func instance(content string) string {
	return "routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: bench, bfd: {" + content + "}}]}}"
}

func mpls(content string) string { return instance("mpls: {" + content + "}") }

// pair returns two namespaces on one link, with the addresses 198.18.0.1 and .2.
func pair(b *testing.B) (near, far *rig.Node) {
	near, far = rig.NewNode(b, "near"), rig.NewNode(b, "far")
	rig.Connect(near, "eth0", far, "eth0")
	near.AddAddress("eth0", "198.18.0.1/24")
	far.AddAddress("eth0", "198.18.0.2/24")
	return near, far
}

// countUp is zero while the agent has no session.
func countUp(agent *rig.Agent) (up int) {
	const path = "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=bench]/bfd/summary/number-of-sessions-up"
	if data, err := agent.Get(path, gnmi.GetRequest_STATE); err != nil || json.Unmarshal(data, &up) != nil {
		return 0
	}
	return up
}

func awaitUp(b *testing.B, agent *rig.Agent, n int) {
	rig.Eventually(b, func() error {
		if up := countUp(agent); up != n {
			return fmt.Errorf("%d of %d sessions are up", up, n)
		}
		return nil
	})
}

// loggedFalls goes by the log, since reading all sessions would take memory.
func loggedFalls(agent *rig.Agent) int { return strings.Count(agent.Output(), `msg="session down"`) }

func startSpeaker(node *rig.Node, w work, config string) speaker {
	agent := node.StartAgent(config, "--packet-path", w.path)
	return speaker{pid: agent.PID(), agent: agent, up: func() int { return countUp(agent) }, falls: func() func() int {
		before := loggedFalls(agent)
		return func() int { return loggedFalls(agent) - before }
	}}
}

// lsps have a FEC and a label each, and a routed return.
func lsps(_ *testing.B, near, far *rig.Node, w work) [2]speaker {
	ingresses, bindings := lspEntries(0, w)
	egress := startSpeaker(far, w, mpls("egress-binding: ["+bindings+"]"))
	return [2]speaker{startSpeaker(near, w, mpls(echoRate(w)+"ingress-session: ["+ingresses+"]")), egress}
}

// echoRate has any number of sessions bootstrapped within about 10 s.
func echoRate(w work) string {
	return fmt.Sprintf("ingress-limits: {echo-rate: %d}, ", max(1000, w.sessions/10))
}

// lspEntries returns the config of both ends of LSPs, which are numbered from first.
func lspEntries(first int, w work) (ingressEntries, bindingEntries string) {
	var ingresses, bindings strings.Builder
	for i := first; i < first+w.sessions; i++ {
		common := fmt.Sprintf("{name: lsp%d, min-interval: %d, labels: %d, "+
			"fec: {rsvp: {sender: 198.18.0.1, endpoint: 198.18.0.2, tunnel-id: %[1]d, lsp-id: 1}}", i, w.interval.Microseconds(), 16000+i)
		fmt.Fprintf(&ingresses, "%s, next-hop: 198.18.0.2},\n", common)
		fmt.Fprintf(&bindings, "%s},\n", common)
	}
	return ingresses.String(), bindings.String()
}

// trees have their heads at the near end, and a silent tail each at the far one.
func trees(_ *testing.B, near, far *rig.Node, w work) [2]speaker {
	var heads, tails strings.Builder
	for i := range w.sessions {
		common := fmt.Sprintf("{name: tree%d, fec: {root: 198.18.0.1, mldp: {lsp-id: %d}}", i, i+1)
		fmt.Fprintf(&heads, "%s, desired-min-tx-interval: %d, branch: [{name: b, labels: %d, next-hop: 198.18.0.2}]},\n", common, w.interval.Microseconds(), 16000+i)
		fmt.Fprintf(&tails, "%s, labels: %d},\n", common, 16000+i)
	}
	tail := startSpeaker(far, w, mpls("multipoint-tail: ["+tails.String()+"]"))
	return [2]speaker{startSpeaker(near, w, mpls("multipoint-head: ["+heads.String()+"]")), tail}
}

//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestOneAgentNamesACutAmongRoutersThatHaveNone(t *testing.T) {
	u := newUser(t)
	u.up("loops")
	if r1 := u.node("r1"); r1.Running || !u.node("mon").Running {
		t.Errorf("r1 is %+v, and only mon should have an agent", r1)
	}
	u.mentions(u.refused("lab", "stop", "r1"), "has no agent")
	u.mentions(u.run("show", "coverage"), "7 of 7")
	u.mentions(u.run("show", "loops", "--link", "r4-r5"), "core:r4-r5:via-r4", "16004/15045/15054/16001")
	loops := len(u.sessions())

	u.run("lab", "cut", "r2-r4", "--from", "r4")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"r2-r4"}})
	u.mentions(u.incidents()[0].Summary, "A loop cannot tell the directions apart")
	u.run("lab", "heal")
	u.awaitHealthy(loops)

	withoutSID := strings.Replace(u.intent(), "adjacency-sid: 15054", "", 1)
	u.run("apply", "--wait", u.write("fewer.yaml", withoutSID))
	u.mentions(u.run("show", "loop-plans"), "it has no adjacency-sid at r5")
}

// probed has an agent at each end of a line, and none on p or on the router v beside it.
const probed = `network:
  nodes: [{name: a}, {name: p, agent: none}, {name: z}, {name: v, agent: none}]
  links:
    - {name: ap, a: {node: a}, z: {node: p}}
    - {name: pz, a: {node: p}, z: {node: z}, monitored: false}
    - {name: pv, a: {node: p}, z: {node: v}}
  meshes:
    - {name: s, nodes: [a, z], probe: s-bfd}
  lsps:
    - {name: loop, from: a, to: v, probe: loop}
`

func TestLSPsAreProbedBySBFDAndByALoop(t *testing.T) {
	u := newUser(t)
	u.up(u.write("probed.yaml", probed))
	u.eventually(func() error {
		shown := u.run("show", "lsps")
		if strings.Count(shown, "round trip") != 3 || strings.Count(shown, " s-bfd ") != 2 {
			return fmt.Errorf("the probes and their figures are not shown:\n%s", shown)
		}
		return nil
	})
	if all := u.sessions(); len(all) != 3 || slices.ContainsFunc(all, func(s session) bool { return s.Kind != "sbfd-initiator" && s.Kind != "loop" }) {
		t.Errorf("the sessions are %+v", all)
	}

	u.run("lab", "cut", "pv", "--from", "v")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"pv", "v"}, LSPs: []string{"loop"}})
	if state := u.lsp("loop").State; state.Direction != "unknown" || !strings.Contains(state.Detail, "cannot tell the directions apart") {
		t.Errorf("the loop is %+v", state)
	}
	u.run("lab", "heal")
	u.awaitHealthy(3)

	u.run("apply", u.write("unanswered.yaml", strings.Replace(u.intent(), "probe: loop", "probe: s-bfd", 1)))
	u.awaitIncident(incident{Kind: "bootstrap", Suspects: []string{"v"}, LSPs: []string{"loop"}})
	u.mentions(u.incidents()[0].Summary, "has never answered S-BFD")
}

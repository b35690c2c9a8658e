//go:build interop && linux

package interop

import (
	"os"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func TestPlannedLoopsThroughOpenVSwitch(t *testing.T) {
	t.Parallel()
	lab, err := os.ReadFile("../../cmd/lab/plan/labs/loops.yaml")
	rig.Check(t, err)
	l := startOVSLab(t, strings.Replace(string(lab), "{name: mon}", "{name: mon, max-label-depth: 3}", 1))
	for _, node := range l.status.Nodes {
		if node.NoAgent == (node.Name == "mon") {
			t.Fatalf("only the server is to have an agent: %+v", node)
		}
	}
	suspects := func() (all []string) {
		var open []struct{ Suspects []string }
		l.decode(&open, "show", "incidents")
		for _, incident := range open {
			all = append(all, strings.Join(incident.Suspects, " "))
		}
		return all
	}
	// Open vSwitch itself has switched the adjacency SID of r5 towards r4.
	l.awaitFrames("r5", "mpls,mpls_label=15054", 3)

	l.ofctl("del-flows", "r5", "mpls,mpls_label=15054")
	l.awaitList("the suspects", []string{"r4-r5"}, suspects)
	l.run("lab", "heal")
	l.awaitList("the suspects", nil, suspects)
}

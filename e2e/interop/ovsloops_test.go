//go:build interop && linux

package interop

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func TestPlannedLoopsThroughOpenVSwitch(t *testing.T) {
	t.Parallel()
	lab, err := plan.Load("loops")
	rig.Check(t, err)
	l := startOVSLab(t, strings.Replace(string(lab.Text), "- name: mon\n", "- name: mon\n      max-label-depth: 3\n", 1))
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

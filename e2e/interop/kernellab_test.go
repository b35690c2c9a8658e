//go:build interop && linux

package interop

import (
	"fmt"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// diamond has an LSP with two paths, and a tree whose tail p is also its branching point.
const diamond = `network:
  profiles: [{name: default, interval: 300ms, multiplier: 5}]
  nodes: [{name: a}, {name: p}, {name: m1}, {name: m2}, {name: z}]
  links:
    - {name: a-p, a: {node: a}, z: {node: p}}
    - {name: p-m1, a: {node: p}, z: {node: m1}}
    - {name: p-m2, a: {node: p}, z: {node: m2}}
    - {name: m1-z, a: {node: m1}, z: {node: z}}
    - {name: m2-z, a: {node: m2}, z: {node: z}}
  lsps:
    - {name: az, from: a, to: z, hops: [a-p], labels: 16001, multipath: {}}
  trees:
    - {name: tv, head: a, fec: {mldp: {lsp-id: 1}}, links: [a-p, p-m1, p-m2], tails: [{node: p}, {node: m1}, {node: m2}]}
`

// awaitInKernel waits until the controller knows of just n sessions, all in the kernel.
func (l *runningLab) awaitInKernel(n int) (sessions []rig.Session) {
	l.t.Helper()
	l.Await(func() error {
		if sessions = l.sessions(); len(sessions) != n || slices.ContainsFunc(sessions, func(s rig.Session) bool { return !upInKernel(s) }) {
			return fmt.Errorf("want %d sessions in the kernel: %+v", n, sessions)
		}
		return nil
	})
	return sessions
}

func TestKernelKeepsEqualCostPathsAndForwardsAtABranchingTail(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	const n = 18 // Both ends of two paths and five links, a head and three tails.
	l := startLab(t, diamond, "--packet-path", "kernel", "--lease", longLease)
	before := l.awaitInKernel(n)

	// The controller takes longer than a detection time to miss an agent.
	crashed := []string{"a", "p"}
	for _, node := range crashed {
		l.run("lab", "stop", node)
	}
	l.awaitList("the nodes that are not up", crashed, func() (nodes []string) {
		for _, s := range l.sessions() {
			if s.State != "up" {
				nodes = append(nodes, s.Node)
			}
		}
		return nodes
	})
	for _, node := range crashed {
		l.run("lab", "start", node)
	}
	equal(t, "the sessions", identities(l.awaitInKernel(n)), identities(before))
}

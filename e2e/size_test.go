//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// In this lab nothing is tried but pseudowires and trees, and no link reports on itself.
const wiresAndTrees = `network:
  profiles:
    - {name: default, interval: 300ms, multiplier: 10, size: {measure: never}}
    - {name: tried, interval: 300ms, multiplier: 10, size: {interval: 2s}}
  nodes: [{name: pe1}, {name: p1, agent: none}, {name: p2, agent: none}, {name: pe2}, {name: pe3}, {name: pe4}]
  links:
    - {name: pe1-p1, a: {node: pe1}, z: {node: p1}}
    - {name: p1-p2, a: {node: p1}, z: {node: p2}}
    - {name: p2-pe2, a: {node: p2}, z: {node: pe2}}
    - {name: p2-pe3, a: {node: p2}, z: {node: pe3}}
    - {name: p1-pe4, a: {node: p1}, z: {node: pe4}}
  lsps:
    - {name: east, from: pe1, to: pe2, labels: 16002, hops: [pe1-p1, p1-p2, p2-pe2]}
    - {name: west, from: pe2, to: pe1, labels: 16001, hops: [p2-pe2, p1-p2, pe1-p1]}
  pseudowires:
    - {name: blue, profile: tried, a: {node: pe1, label: 5001, lsp: east}, z: {node: pe2, label: 6001, lsp: west}}
    - {name: over-ip, profile: tried, transport: l2tp-ip, hops: [pe1-p1, p1-p2, p2-pe2], a: {node: pe1, session-id: 1}, z: {node: pe2, session-id: 2}}
  receiver-groups:
    - {name: sites, links: [pe1-p1, p1-p2, p2-pe2, p2-pe3, p1-pe4], tails: [{node: pe2}, {node: pe3, mode: silent}, {node: pe4}]}
  trees:
    - {name: film, profile: tried, head: pe1, fec: {mldp: {lsp-id: 1}}, labels: 30001, receivers: sites}
    - {name: news, profile: tried, head: pe1, fec: {mldp: {lsp-id: 2}}, labels: 30002, receivers: sites}
`

// awaitSizes waits until each pseudowire and tail carries 1500 bytes each way that is tried, but for
// some whose way there has a hole.
func (u *user) awaitSizes(holed ...string) {
	u.Helper()
	type figure struct{ Expected, Largest int }
	type tried struct {
		Name, Node string
		State      struct {
			Size struct{ Forward, Return figure }
		}
	}
	u.eventually(func() error {
		for _, p := range append(decode[[]tried](u, "show", "pseudowires"), decode[[]tried](u, "show", "tails")...) {
			there, back := figure{1500, 1500}, figure{1500, 1500}
			if slices.Contains(holed, p.Name+p.Node) {
				there.Largest = 1401
			}
			if p.Node != "" {
				back = figure{}
			}
			if size := p.State.Size; size.Forward != there || size.Return != back {
				return fmt.Errorf("%s%s has the sizes %+v, want %v and %v", p.Name, p.Node, size, there, back)
			}
		}
		return nil
	})
}

func TestAHoleUnderPseudowiresAndTreesIsOneIncident(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.up(u.write("wires.yaml", wiresAndTrees))
	u.awaitSizes()
	before := u.allSessions()

	u.run("lab", "impair", "pe1-p1", "--from", "pe1", "--mtu", "1401")
	u.awaitSizes("blue", "over-ip", "pe2", "pe3", "pe4")
	found := u.awaitImpairment("mtu", "pe1-p1", "pe1", "p1", func(i impairment) bool { return i.LargestSize == 1401 && i.ExpectedSize == 1500 })
	u.mentions(found.Summary, "blue", "film")
	u.mentions(u.run("show", "pseudowires"), "1401 of 1500/1500")
	u.mentions(u.run("show", "tails"), "mtu", "1401 of 1500")
	u.mentions(u.run("show", "trees"), "carries 1401 of 1500 bytes")

	u.run("lab", "heal")
	u.awaitSizes()
	u.checkIncidentCount(1)
	u.checkUntouched(before)
}

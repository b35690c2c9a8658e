//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"
)

// No link has a session, and no tree has links. Router b is a tail and passes the trees on.
const chainOfTrees = `network:
  nodes: [{name: head}, {name: a}, {name: b}, {name: c}, {name: d}, {name: near}, {name: far}]
  links:
    - {name: head-a, monitored: false, a: {node: head}, z: {node: a}}
    - {name: a-near, monitored: false, a: {node: a}, z: {node: near}}
    - {name: a-b, monitored: false, a: {node: a}, z: {node: b}}
    - {name: b-c, monitored: false, a: {node: b}, z: {node: c}}
    - {name: c-d, monitored: false, a: {node: c}, z: {node: d}}
    - {name: d-far, monitored: false, a: {node: d}, z: {node: far}}
  trees:
    - {name: tv, head: head, fec: {mldp: {lsp-id: 1}}, tails: [{node: near}, {node: b}, {node: far}]}
    - {name: news, head: head, fec: {sr: {tree-id: 2, instance-id: 1}}, tails: [{node: near}, {node: b}, {node: far}]}
`

func TestTracesGiveATreeItsShapeAndNameTheCutInAChain(t *testing.T) {
	u := newUser(t)
	u.up(u.write("chain.yaml", chainOfTrees))
	u.eventually(func() error {
		if shown := u.run("show", "trees"); strings.Count(shown, "└── far  up") != 2 || strings.Contains(shown, "not known") {
			return fmt.Errorf("the trees are shown as\n%s", shown)
		}
		return nil
	})
	u.mentions(u.run("show", "trees", "tv"), "└── c\n", "Its shape was traced ")
	u.mentions(u.run("traceroute", "tv"), "egress for the FEC (code 3)  in 30002\n      out 30002 to ")
	u.wantAnswers("a:8 b:3 near:3 c:8 d:8 far:3", true, "trace", "news")

	u.run("lab", "cut", "c-d")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"c-d"}})
	u.mentions(u.run("show", "incident", u.incidents()[0].ID), "It gets as far as c, and d does not answer")
	u.wantAnswers("a:8 b:3 near:3 c:8 far*", false, "trace", "tv", "-m", "4", "-W", "1s")
	u.run("lab", "heal")
	u.awaitHealthy(8)
	u.checkIncidentCount(1)
}

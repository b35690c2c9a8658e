//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"
)

// channelsLab has some channels to two sites behind one router, and a third site beside the head that receives none yet.
func channelsLab(channels int) string {
	text := `network:
  nodes: [{name: head}, {name: west}, {name: w1}, {name: w2}, {name: near}]
  links:
    - {name: head-west, a: {node: head}, z: {node: west}}
    - {name: west-w1, a: {node: west}, z: {node: w1}}
    - {name: west-w2, a: {node: west}, z: {node: w2}}
    - {name: head-near, a: {node: head}, z: {node: near}}
  receiver-groups:
    - {name: sites, links: [head-west, west-w1, west-w2], tails: [{node: w1}, {node: w2}]}
  trees:
`
	for i := range channels {
		text += fmt.Sprintf("    - {name: ch%02d, head: head, fec: {mldp: {lsp-id: %[1]d}}, receivers: sites}\n", i+1)
	}
	return text
}

func (u *user) awaitText(want string, args ...string) {
	u.Helper()
	u.eventually(func() error {
		if out := u.run(args...); !strings.Contains(strings.Join(strings.Fields(out), " "), want) {
			return fmt.Errorf("%q is missing from:\n%s", want, out)
		}
		return nil
	})
}

func TestChannelsShareTheirReceivers(t *testing.T) {
	const channels = 20
	u := newUser(t)
	u.up(u.write("tv.yaml", channelsLab(channels)))
	u.awaitHealthy(3 * channels)
	before, two := u.sessions(), u.intent()

	// One edit gives every channel another site and another branch.
	three := strings.NewReplacer("[head-west,", "[head-near, head-west,", "- node: w1\n", "- node: near\n        - node: w1\n").Replace(two)
	u.run("apply", u.write("three.yaml", three), "--wait")
	u.awaitText("60 of 60 tails up: 3 sites, 20 channels.", "show", "tails")
	u.checkUntouched(before)
	exported := u.run("export")
	if n := strings.Count(exported, "- node: w1"); n != 1 {
		t.Errorf("the export has w1 as a tail %d times:\n%s", n, exported)
	}
	u.mentions(u.run("diff", u.write("exported.yaml", exported)), "No differences")
	one := strings.NewReplacer("        - node: w1\n", "", "        - node: w2\n", "").Replace(three)
	u.mentions(u.refused("apply", u.write("one.yaml", one)), "40 of 60 monitored paths", "--allow-removal")
	u.checkIncidentCount(0)

	u.run("lab", "cut", "head-west", "--from", "head")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"head-west"}})
	u.awaitText("w1 and w2 lost all 20 channels.", "show", "incidents")
	u.awaitText("SITE UP ch01 +19 w1 0/20 down w2 0/20 down near 20/20 up", "show", "tails")
	u.awaitText("west <- BROKEN: link head-west ├── w1 down └── w2 down Incident", "show", "trees", "ch07")
}

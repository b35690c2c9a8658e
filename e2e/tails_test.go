//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// mixed has a site with our agent, and three with none. Only the head and that site report to the controller.
const mixed = `network:
  nodes:
    - {name: head, addresses: [192.0.2.1]}
    - {name: core, agent: none}
    - {name: ours}
    - {name: polled, agent: none, addresses: [192.0.2.11]}
    - {name: pinged, agent: none, addresses: [192.0.2.12]}
    - {name: mute, agent: none}
  links:
    - {name: head-core, a: {node: head}, z: {node: core}}
    - {name: core-ours, a: {node: core}, z: {node: ours}, monitored: false}
    - {name: core-polled, a: {node: core}, z: {node: polled}}
    - {name: core-pinged, a: {node: core}, z: {node: pinged}}
    - {name: core-mute, a: {node: core}, z: {node: mute}}
  trees:
    - name: tv
      head: head
      fec: {mldp: {lsp-id: 1}}
      labels: 30001
      links: [head-core, core-ours, core-polled, core-pinged, core-mute]
      tails: [{node: ours}, {node: polled}, {node: pinged, mode: silent}, {node: mute}]
`

// awaitTail waits until a tail's status, its way of answering and its way back read as wanted.
func (u *user) awaitTail(node, want string) {
	u.Helper()
	u.eventually(func() error {
		s := decode[[]tail](u, "show", "tails", "--node", node)[0].State
		if got := strings.Join(strings.Fields(s.Status+" "+s.Answers+" "+s.WayBack), " "); got != want {
			return fmt.Errorf("tail %s is %q (%s), want %q", node, got, s.Detail, want)
		}
		return nil
	})
}

// awaitOnlyIncident waits until one is open, which has a severity and some text in its summary.
func (u *user) awaitOnlyIncident(severity, text string) {
	u.Helper()
	u.eventually(func() error {
		open := decode[[]struct{ Severity, Summary string }](u, "show", "incidents")
		if len(open) != 1 || open[0].Severity != severity || !strings.Contains(open[0].Summary, text) {
			return fmt.Errorf("the open incidents are %+v, want one that is %s and says %q", open, severity, text)
		}
		return nil
	})
}

func TestTailsWithNoAgentAreUpWhileTheyAnswer(t *testing.T) {
	u := newUser(t)
	u.up(u.write("mixed.yaml", strings.ReplaceAll(mixed, "agent: none, addresses", "agent: unmanaged, addresses")))
	u.awaitTail("polled", "up bfd up")
	u.awaitTail("pinged", "up lsp-ping up")
	u.awaitTail("mute", "unreported")
	u.checkIncidentCount(0)

	u.run("lab", "cut", "core-polled")
	u.run("lab", "cut", "core-pinged", "--from", "pinged")
	u.awaitTail("polled", "down")
	u.awaitTail("pinged", "down")
	u.eventually(func() error {
		var suspects []string
		for _, in := range u.incidents() {
			suspects = append(suspects, in.Suspects...)
		}
		if slices.Sort(suspects); !slices.Equal(suspects, []string{"core-pinged", "core-polled", "pinged", "polled"}) {
			return fmt.Errorf("the open incidents are %+v", u.incidents())
		}
		return nil
	})
	u.run("lab", "heal")
	u.awaitTail("polled", "up bfd up")
	u.awaitTail("pinged", "up lsp-ping up")
	u.awaitHealthy(2)
}

func TestTheWayBackADarkSiteAndADarkHeadEnd(t *testing.T) {
	u := newUser(t)
	u.up(u.write("mixed.yaml", mixed))
	u.awaitTail("ours", "up bfd up")

	u.run("lab", "cut", "core-ours", "--from", "ours")
	u.awaitOnlyIncident("minor", "The way back to head head is broken")
	u.awaitTail("ours", "up broken")
	u.run("lab", "heal")
	u.awaitHealthy(2)

	u.run("lab", "isolate", "ours")
	u.run("lab", "cut", "core-ours")
	u.awaitOnlyIncident("critical", "Site ours is dark")
	u.run("lab", "heal")
	u.run("lab", "rejoin", "ours")
	u.awaitHealthy(2)

	u.run("lab", "isolate", "head")
	u.run("lab", "cut", "head-core")
	u.awaitOnlyIncident("critical", "Head-end head is dark")
}

func TestAReleasedAgentAsTailAndAsHead(t *testing.T) {
	released := releasedBinary(t)
	u := newUser(t)
	u.up(u.write("mixed.yaml", mixed))
	u.replaceAgent("ours", released)
	u.awaitNewerConfig("ours")
	u.awaitHealthy(2)
	u.awaitTail("ours", "up bfd up")

	u.replaceAgent("head", released)
	u.awaitTail("ours", "up")
	u.awaitHealthy(2)
	u.run("lab", "cut", "core-ours", "--from", "core")
	u.awaitOnlyIncident("critical", "ours lost channel tv")
}

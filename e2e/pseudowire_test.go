//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"strings"
	"testing"
)

// pseudowireSessions is both ends of five pseudowires and two LSPs.
const pseudowireSessions = 14

var allPseudowires = []string{"blue", "green", "red", "over-ip", "over-udp"}

type pseudowire struct {
	Name  string
	State struct {
		Status string
		A, Z   struct{ Defect string }
	}
}

// awaitPseudowires waits until just those given are not up, as "status a-defect/z-defect".
func (u *user) awaitPseudowires(want map[string]string) {
	u.Helper()
	u.eventually(func() error {
		got := map[string]string{}
		for _, w := range decode[[]pseudowire](u, "show", "pseudowires") {
			if s := w.State; s.Status != "up" || s.A.Defect+s.Z.Defect != "" {
				got[w.Name] = fmt.Sprintf("%s %s/%s", s.Status, s.A.Defect, s.Z.Defect)
			}
		}
		if !maps.Equal(got, want) {
			return fmt.Errorf("the pseudowires that are not up are %v, want %v", got, want)
		}
		return nil
	})
}

func TestOneWayCutsOfPseudowires(t *testing.T) {
	u := newUser(t)
	u.up("pseudowire")
	u.mentions(u.run("show", "pseudowires", "--why"), "kbit/s", "CC type 4 (GAL) is the best that both ends support", "whose signalling carries status")
	for _, cut := range []struct{ from, defects, lost, answered string }{{"p1", "transmit/receive", "east", "west"}, {"p2", "receive/transmit", "west", "east"}} {
		u.run("lab", "cut", "p1-p2", "--from", cut.from)
		want := map[string]string{}
		for _, name := range allPseudowires {
			want[name] = "down " + cut.defects
		}
		u.awaitPseudowires(want)
		u.awaitIncident(incident{
			Kind: "link", Suspects: []string{"p1-p2"}, LSPs: []string{cut.lost}, ReturnLost: []string{cut.answered}, Pseudowires: allPseudowires,
		})
		u.run("lab", "heal")
		u.awaitHealthy(pseudowireSessions)
		u.checkIncidentCount(1) // The second cut is a flap of the first.
	}
}

func TestAttachmentCircuitsAndAChangeOfType(t *testing.T) {
	u := newUser(t)
	u.up("pseudowire")
	before := u.sessions()
	for _, fault := range []struct{ node, iface, state, name, shown string }{
		{"pe1", "blue0", "down", "blue", "circuit-down /receive"},
		{"pe2", "blue0", "dormant", "blue", "circuit-down transmit/"},
		{"pe1", "green0", "down", "green", "circuit-down /"}, // Its CV type has no status.
	} {
		u.run("lab", "circuit", fault.node, fault.iface, fault.state)
		u.awaitPseudowires(map[string]string{fault.name: fault.shown})
		u.awaitIncident(incident{Kind: "attachment-circuit", Suspects: []string{fault.node}, Pseudowires: []string{fault.name}})
		u.run("lab", "heal")
		u.awaitHealthy(pseudowireSessions)
	}
	u.checkUntouched(before)

	u.mentions(u.refused("apply", u.write("raw.yaml", strings.Replace(u.intent(), "name: red\n", "name: red\n      cv-type: raw\n", 1))), `"red"`, "RFC 5885 §3.3, rule 3")
	u.run("apply", u.write("retyped.yaml", strings.Replace(u.intent(), "name: blue\n", "name: blue\n      cc-type: 2\n", 1)))
	u.eventually(func() error {
		for i, s := range u.sessions() {
			if s.Name == "blue" && (s.State != "up" || s.Discriminator == before[i].Discriminator) {
				return fmt.Errorf("it is not a new session: %+v", s)
			}
		}
		return nil
	})
	u.checkUntouched(without(before, "blue"))
	u.checkIncidentCount(3)
}

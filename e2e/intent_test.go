//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// scenic is one more LSP for the demo lab, the long way round its core.
const scenic = "name: scenic, from: pe1, to: pe4, hops: [pe1-p1, p1-p3, p2-p3, pe4-p2], labels: 16099"

// withLSP adds an LSP to an intent, as one line at the top of the list.
func withLSP(intent, fields string) string {
	return strings.Replace(intent, "\n  lsps:\n", "\n  lsps:\n    - {"+fields+"}\n", 1)
}

func TestApplyDisturbsNothingElse(t *testing.T) {
	u := newUser(t)
	u.up()
	before := u.sessions()
	// The same intent, with defaults spelled out and a duration in another unit.
	equal := strings.NewReplacer(
		"interval: 300ms", "interval: 0.3s\n      verify-interval: 60s",
		"      labels:", "      admin-down: false\n      traffic-class: 6\n      labels:",
	).Replace(u.intent())
	u.run("apply", u.write("more.yaml", withLSP(equal, scenic)))
	u.awaitHealthy(demoSessions + 2)
	u.checkUntouched(before)
	u.checkIncidentCount(0)
}

func TestBadIntentIsRefusedWhole(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.up(u.write("line.yaml", line))
	before := u.sessions()
	good := withLSP(u.intent(), "name: good, from: c, to: a, hops: [bc, ab], labels: 100")
	above, _, _ := strings.Cut(good, "name: good")
	where := fmt.Sprintf("(bad.yaml:%d)", strings.Count(above, "\n")+1)
	for fields, cause := range map[string]string{
		"from: a, to: c, hops: [ab, bx], labels: 200": `"bx" is not defined`,
		"from: a, to: c, hops: [bc, ab], labels: 200": `"bc"`,
		"from: a, to: c, hops: [ab, bc], labels: 9":   "reserved",
		"from: a, to: c, hops: [ab, bc], lables: 200": "lables",
	} {
		u.mentions(u.refused("apply", u.write("bad.yaml", withLSP(good, "name: bad, "+fields))), `"bad"`, cause, where)
	}
	if lsps := decode[[]lsp](u, "show", "lsps"); len(lsps) != 1 {
		t.Errorf("part of a refused intent was kept: %+v", lsps)
	}
	u.checkUntouched(before)
}

func TestDeletingOrDisablingOpensNoIncident(t *testing.T) {
	u := newUser(t)
	u.up()
	intent := u.intent()
	others := without(u.sessions(), "pe1-pe3", "pe6-pe1")
	less, _, _ := strings.Cut(intent, "    - name: pe6-pe1\n")
	less = strings.Replace(less, "- name: pe1-pe3\n", "- name: pe1-pe3\n      admin-down: true\n", 1)
	u.run("apply", u.write("less.yaml", less))
	u.eventually(func() error {
		sessions := u.sessions()
		disabled := slices.ContainsFunc(sessions, func(s session) bool { return s.Name == "pe1-pe3" && s.State == "admin-down" })
		if !disabled || slices.ContainsFunc(sessions, func(s session) bool { return s.Name == "pe6-pe1" || s.Name == "pe1-pe3" && s.State == "up" }) {
			return fmt.Errorf("want pe1-pe3 disabled and pe6-pe1 gone: %+v", sessions)
		}
		return nil
	})
	// By the time that a real fault is reported, a false one would have been.
	u.run("lab", "cut", "p2-p3")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"p2-p3"}, LSPs: u.lspsOver("p2-p3")})
	u.run("lab", "heal")
	u.run("apply", u.write("all.yaml", intent))
	u.awaitHealthy(demoSessions)
	u.checkIncidentCount(1)
	u.checkUntouched(without(others, u.lspsOver("p2-p3")...))
}

func TestLabSaysWhatItCannotSwitch(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.up(u.write("line.yaml", line))
	u.run("apply", u.write("deep.yaml", withLSP(u.intent(), "name: deep, from: c, to: a, hops: [bc, ab], labels: 100/200")))
	u.eventually(func() error {
		if why := u.status().Unswitched; len(why) != 1 || !strings.Contains(why[0], `"deep"`) {
			return fmt.Errorf("lab status lists %q", why)
		}
		return nil
	})
	u.run("apply", u.status().Intent)
	u.eventually(func() error {
		if why := u.status().Unswitched; len(why) > 0 {
			return fmt.Errorf("lab status still lists %q", why)
		}
		return nil
	})
}

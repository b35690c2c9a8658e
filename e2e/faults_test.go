//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"testing"
)

func TestEveryCutIsOneIncident(t *testing.T) {
	t.Parallel()
	const labs = 2 // Most of a cut is waiting, so several labs share the links.
	for share := range labs {
		t.Run(fmt.Sprint("share ", share+1), func(t *testing.T) {
			u := newUser(t)
			u.up()
			for i, link := range u.status().Links {
				if i%labs != share {
					continue
				}
				crossing := u.lspsOver(link.Name)
				others := without(u.sessions(), crossing...)
				u.run("lab", "cut", link.Name)
				u.awaitIncident(incident{Kind: "link", Suspects: []string{link.Name}, LSPs: crossing})
				u.run("lab", "heal", link.Name)
				u.awaitHealthy(demoSessions)
				u.checkIncidentCount(i/labs + 1)
				u.checkUntouched(others)
			}
		})
	}
}

func TestOneWayCut(t *testing.T) {
	u := newUser(t)
	u.up()
	u.run("lab", "cut", "pe1-p1", "--from", "pe1")
	u.awaitIncident(incident{
		Kind: "link", Suspects: []string{"pe1-p1"},
		LSPs: []string{"pe1-pe3", "pe1-pe6"}, ReturnLost: []string{"pe3-pe1", "pe6-pe1"},
	})
	for _, link := range u.status().Links {
		if cut := link.Name == "pe1-p1"; cut != slices.Equal(link.CutFrom, []string{"pe1"}) {
			t.Errorf("lab status shows %+v", link)
		}
	}
	// The cut is silent: the router beside it goes on sending, and sees no error.
	type counted struct {
		Name     string
		Counters map[string]any
	}
	for _, s := range decode[[]counted](u, "show", "sessions", "--server", u.node("pe1").GNMI) {
		if fmt.Sprint(s.Counters["send-failures"]) != "0" {
			t.Errorf("%s counts %v", s.Name, s.Counters)
		}
	}
	u.run("lab", "heal")
	u.awaitHealthy(demoSessions)
	u.checkIncidentCount(1)
}

func TestAgentKilled(t *testing.T) {
	u := newUser(t)
	u.up()
	own := []string{"pe1-pe3", "pe3-pe1", "pe1-pe6", "pe6-pe1"}
	others := without(u.sessions(), own...)
	u.run("lab", "stop", "pe1")
	u.eventually(func() error {
		for _, s := range u.sessions() {
			if (s.Node == "pe1") != (s.State == "stale") {
				return fmt.Errorf("just the sessions of pe1 should be stale: %+v", s)
			}
		}
		return nil
	})
	u.awaitAgentIncident("pe1")
	if node := u.node("pe1"); node.Running {
		t.Errorf("lab status shows %+v", node)
	}

	u.run("lab", "start", "pe1")
	u.awaitHealthy(demoSessions)
	u.checkIncidentCount(1)
	u.checkUntouched(others)
	egress := u.node("pe3").GNMI
	u.eventually(func() error {
		if sessions := u.sessions("--server", egress); len(sessions) != 4 {
			return fmt.Errorf("pe3 keeps an orphan: %+v", sessions)
		}
		return nil
	})
}

func (u *user) awaitAgentIncident(node string) {
	u.Helper()
	u.eventually(func() error {
		if open := u.incidents(); len(open) != 1 || open[0].Kind != "agent" || !sameNames(open[0].Suspects, []string{node}) {
			return fmt.Errorf("want one incident, about the agent of %q: %+v", node, open)
		}
		return nil
	})
}

func TestRouterForwardsWithoutItsAgent(t *testing.T) {
	u := newUser(t)
	u.up(u.write("line.yaml", line))
	before := u.sessions()
	u.run("lab", "stop", "b")
	u.awaitAgentIncident("b")
	u.checkUntouched(before)
}

func TestControllerKilled(t *testing.T) {
	u := newUser(t)
	u.up()
	u.run("apply", u.write("more.yaml", withLSP(u.intent(), scenic)))
	u.awaitHealthy(demoSessions + 2)
	crossing := u.lspsOver("pe5-p3")
	others := without(u.sessions(), crossing...)

	u.run("lab", "stop", "controller")
	u.refused("show", "sessions")
	u.run("lab", "cut", "pe5-p3")
	ingress := u.node("pe3").GNMI
	u.eventually(func() error {
		sessions := u.sessions("--server", ingress)
		if !slices.ContainsFunc(sessions, func(s session) bool { return s.Name == "pe3-pe5" && s.State == "down" }) {
			return fmt.Errorf("pe3 has not noticed the cut: %+v", sessions)
		}
		return nil
	})

	u.run("lab", "start", "controller")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"pe5-p3"}, LSPs: crossing})
	u.run("lab", "heal")
	u.awaitHealthy(demoSessions + 2)
	u.checkUntouched(others)
	u.checkIncidentCount(1)
}

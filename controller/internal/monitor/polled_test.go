package monitor_test

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
)

const (
	pe1Agent   = `agent: "pe1.example:9339"`
	pe1Foreign = `netconf: {address: pe1.example, user: ops, password: p, host-key: "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAABAgMEBQYHCAkKCwwNDg8QERITFBUWFxgZGhscHR4f"}`
)

// toForeign makes pe1 a foreign router, which finds its labels itself.
var toForeign = []string{pe1Agent, pe1Foreign, `labels: "101", `, "", `labels: "104", `, ""}

// poll lets time pass while pe1 answers polls, through edit if there is one.
func (s *script) poll(d time.Duration, edit func(*bus.Session)) {
	delete(s.agents, "pe1")
	for range d / sec {
		s.wait(sec)
		sessions := []bus.Session{*s.lsps["pe1-pe3"].in, *s.lsps["pe1-pe2"].in}
		if edit != nil {
			edit(&sessions[0])
		}
		s.monitor.Synced("pe1", reconcile.Status{Revision: s.revision}, s.now)
		s.monitor.Polled("pe1", sessions, s.now)
		s.due = s.now
	}
}

func steadyForeign(t *testing.T) *script {
	s := newScript(t, toForeign...)
	s.poll(10*sec, nil)
	s.expectStatuses("up")
	s.expectNone()
	return s
}

// expectStatuses checks an LSP from pe1, and one to it.
func (s *script) expectStatuses(want string) {
	s.t.Helper()
	s.expectLeaves("/network", "lsps[name=pe1-pe3]/state/status", want, "lsps[name=pe3-pe1]/state/status", want)
}

func TestPolledFailuresJoinTheSameIncident(t *testing.T) {
	s := steadyForeign(t)
	for _, hop := range s.hops {
		s.broken[hop] = hop.Link == "pe1-p1"
	}
	s.poll(8*sec, nil)
	s.expect("A1 link [pe1-p1]: pe1-pe2 pe1-pe3 pe2-pe1 pe3-pe1")
	clear(s.broken)
	s.poll(20*sec, nil)
	s.expectOver(1)
}

func TestARouterThatCannotBePolledIsStale(t *testing.T) {
	s := steadyForeign(t)
	s.deliver(bus.Event{Type: bus.Stopping, Node: "pe1"}, true) // An agent of that name does not speak for it.
	s.wait(5 * sec)
	s.expectStatuses("stale")
	s.expect("A1 agent [pe1]: ")
	s.expectSummary("A1", "The NETCONF server on pe1 is silent but its peers' sessions are up")
	s.poll(20*sec, nil)
	s.expectStatuses("up")
	s.expectOver(1)
}

func TestWhatAnAgentSaidDoesNotHoldForAForeignRouter(t *testing.T) {
	s := steady(t)
	s.commit(toForeign...)
	s.expectStatuses("stale")
}

func absent(s *bus.Session) { s.State, s.Reason = bus.Down, bus.Absent }

func TestASessionThatVanishesHasFailed(t *testing.T) {
	s := steadyForeign(t)
	s.poll(bus.SilentAfter+40*sec, absent)
	s.expectLeaves("/network/lsps[name=pe1-pe3]/state", "status", "down")
}

func TestASessionThatNeverComesUpFailsToBootstrap(t *testing.T) {
	s := newScript(t, toForeign...)
	s.poll(20*sec, absent)
	s.expectLeaves("/network/lsps[name=pe1-pe3]/state", "status", "starting")
	s.poll(20*sec, absent)
	s.expectLeaves("/network/lsps[name=pe1-pe3]/state", "status", "bootstrap-failed")
}

func TestANodeThatTurnsForeignLosesItsAgentsWordOnCarriers(t *testing.T) {
	const carrier = "links[name=pe1-p1]/state/carrier"
	s := steady(t, "a: {node: pe1}", "a: {node: pe1, interface: eth1}")
	s.plug("pe1", "eth1", false)
	s.wait(sec)
	s.expectLeaves("/network", carrier, "down")
	s.commit(toForeign...)
	s.poll(5*sec, nil)
	s.expectLeaves("/network", carrier, "unknown")
}

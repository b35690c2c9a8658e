package monitor_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
)

func ingress(node, name string) string {
	return fmt.Sprintf("/sessions/session[node=%s][kind=lsp-ingress][name=%s]", node, name)
}

func egress(node, name string) string {
	return fmt.Sprintf("/sessions/session[node=%s][kind=lsp-egress][name=%s]", node, name)
}

func (s *script) expectSessions(want int) {
	s.t.Helper()
	if got := s.monitor.State(nil).Child("sessions").Child("session").Len(); got != want {
		s.fail("%d sessions, want %d", got, want)
	}
}

func TestOneItemForEachManagedEnd(t *testing.T) {
	s := newScript(t)
	s.expectSessions(16)
	s.expectLeaves(ingress("pe1", "pe1-pe3"), "state", "stale")
	s.wait(1 * sec)
	s.expectSessions(16)
	s.expectLeaves(egress("pe3", "pe1-pe3"), "state", "up", "down-count", "0")
	s.expectLeaves(ingress("pe2", "detour"), "state", "up")

	s.commit(`, agent: "pe4.example:9339"`, "")
	s.expectSessions(13)
	s.commit("    - {name: detour", "    #")
	s.expectSessions(11)
	s.expectLeaves("/network", "lsps[name=detour]/name", "", "nodes[name=pe4]/state/agent-status", "unmanaged")
}

func TestAbsentEgressKeepsItsDownCount(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(20 * sec)
	s.expectLeaves(egress("pe3", "pe1-pe3"), "state", "down", "reason", "absent", "down-count", "1")
}

func TestBothEndsOfADisabledLSPAreAdminDown(t *testing.T) {
	s := steady(t)
	s.commit(`"101",`, `"101", admin-down: true,`)
	s.expectLeaves(ingress("pe1", "pe1-pe3"), "state", "admin-down")
	s.expectLeaves(egress("pe3", "pe1-pe3"), "state", "admin-down")
}

func TestSilentAgentIsStale(t *testing.T) {
	s := steady(t)
	s.deliver(bus.Event{Type: bus.Heartbeat, Node: "pe1", BootID: "0"}, true)
	s.isolate("pe1", true)
	s.wait(3400 * ms)
	s.expectLeaves(ingress("pe1", "pe1-pe3"), "state", "up")
	s.wait(100 * ms)
	s.expectLeaves(ingress("pe1", "pe1-pe3"), "state", "stale")
	s.expectLeaves(egress("pe3", "pe1-pe3"), "state", "up")
	s.expectLeaves("/network", "lsps[name=pe1-pe3]/state/status", "stale", "nodes[name=pe1]/state/agent-status", "silent")
}

func TestAgentWithMissingEventsIsStale(t *testing.T) {
	s := steady(t)
	s.isolate("pe1", true)
	for range 11 {
		s.deliver(bus.Event{Type: bus.Heartbeat, Node: "pe1", BootID: "0"}, false)
		s.expectLeaves(ingress("pe1", "pe1-pe3"), "state", "stale")
		s.wait(1 * sec)
	}
	s.expectSummary("A1", "sends heartbeats but no events")
}

func TestOrphanAtTheEgressIsLeftOut(t *testing.T) {
	s := steady(t)
	s.kill("pe1")
	s.wait(1 * sec)
	s.start("pe1")
	s.wait(1 * sec)
	s.expectSessions(16)
	s.expectLeaves(egress("pe3", "pe1-pe3"), "state", "up", "remote-discriminator", s.leaf(ingress("pe1", "pe1-pe3")+"/local-discriminator"))
}

func TestEgressIsJoinedByDiscriminatorBeforeBinding(t *testing.T) {
	s := steady(t)
	s.commit("  lsps:", newLSPs)
	s.lsps["new2"].blackhole = true
	s.wait(1 * sec)
	swapped := *s.lsps["new1"].out
	swapped.Binding = "new2"
	s.emit("pe4", bus.Event{Type: bus.Changed, Session: &swapped})
	s.expectLeaves(egress("pe4", "new1"), "state", "up")
	s.expectLeaves(egress("pe4", "new2"), "reason", "absent")
}

func TestOtherSessionsKeepTheirOwnNames(t *testing.T) {
	const at = "/sessions/session[node=pe1][kind=ip-single-hop][name=pe1-pe3]"
	s := steady(t)
	s.emit("pe1", bus.Event{Type: bus.Changed, Session: &bus.Session{Kind: bus.IPSingleHop, Name: "pe1-pe3", State: bus.Init}})
	s.expectLeaves(at, "state", "init")
	s.isolate("pe1", true)
	s.wait(4 * sec)
	s.expectLeaves(at, "state", "stale")
	s.isolate("pe1", false) // Its snapshot lacks the session.
	s.wait(1 * sec)
	s.expectSessions(16)
}

func TestWantedAgainstApplied(t *testing.T) {
	const at = "/network/nodes[name=pe1]/state"
	s := steady(t)
	s.expectLeaves(at, "sync-status", "in-sync", "pending-count", "0")
	s.commit(`"101"`, `"111"`)
	s.monitor.Synced("pe1", reconcile.Status{Revision: s.revision - 1}, s.now)
	s.expectLeaves(at, "sync-status", "pending")
	s.monitor.Synced("pe1", reconcile.Status{Revision: s.revision, Pending: []string{"/a", "/b"}, Err: errors.New("refused")}, s.now)
	s.expectLeaves(at, "sync-status", "failed", "pending-count", "2", "sync-error", "refused")
}

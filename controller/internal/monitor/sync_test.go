package monitor_test

import (
	"errors"
	"testing"

	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
)

func TestWantedAgainstApplied(t *testing.T) {
	const at = "/network/nodes[name=pe1]/state"
	s := steady(t)
	s.expectLeaves(at, "sync-status", "in-sync", "pending-count", "0")
	if err := s.commit(must(withEntry(s.intent, "lsps", "pe1-pe3", "labels: 111"))); err != nil {
		t.Fatal(err)
	}
	s.monitor.Synced("pe1", syncstate.Status{Revision: s.revision - 1}, s.now)
	s.expectLeaves(at, "sync-status", "pending")
	s.monitor.Synced("pe1", syncstate.Status{Revision: s.revision, Pending: []string{"/a", "/b"}, Err: errors.New("refused")}, s.now)
	s.expectLeaves(at, "sync-status", "failed", "pending-count", "2", "sync-error", "refused")
}

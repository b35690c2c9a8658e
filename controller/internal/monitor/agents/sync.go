package agents

import (
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// InSync reports whether the router is known to have its config.
func (a *Agent) InSync() bool { return a.Sync != nil && a.Sync.InSync() }

// Expect notes that the router has a new config coming.
func (a *Agent) Expect(revision uint64, config *yangtree.Node) Changes {
	a.wanted = revision
	a.wantedConfig = config
	if a.InSync() {
		a.Sync = nil
	}
	return StatusChanged
}

// Synced follows a report on the router's config.
func (a *Agent) Synced(status syncstate.Status) Changes {
	outdated := status.Revision < a.wanted || status.Config != nil && status.Config != a.wantedConfig
	if !a.Managed() || outdated && status.Err == nil {
		return 0
	}
	c := StatusChanged
	if a.InSync() && len(status.Pending) > 0 {
		c |= ConfigInDoubt // Someone else has changed it.
	}
	a.Sync = &status
	if a.InSync() {
		c |= ConfigApplied
	}
	return c
}

package agents

import "github.com/pathpulse/pathpulse/controller/internal/syncstate"

// InSync reports whether the router is known to have its config.
func (a *Agent) InSync() bool { return a.Sync != nil && a.Sync.InSync() }

// Expect notes that the router has a new config coming.
func (a *Agent) Expect(revision uint64) Changes {
	a.wanted = revision
	if a.InSync() {
		a.Sync = nil
	}
	return StatusChanged
}

// Synced follows a report on the router's config.
func (a *Agent) Synced(status syncstate.Status) Changes {
	if !a.Managed() || status.Revision < a.wanted && status.Err == nil {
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

package certwatch

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// revocationFaults has a fault for each agent of the intent that is revoked, and one for this
// controller if it is. Only a lone controller is then still in charge, and tells of it.
func (w *Watcher) revocationFaults(now time.Time) []selfcheck.Fault {
	id, nodes := w.config.Identity, slices.Sorted(maps.Keys(w.agents))
	var faults []selfcheck.Fault
	add := func(fault selfcheck.Fault, holder pki.Peer, revoked time.Time, effect string) {
		fault.Subject = holder.String()
		switch {
		case !revoked.IsZero():
			w.lastRevoked[holder] = now
			fault.Cause = fmt.Sprintf("The certificate of %s was revoked at %s, so %s", holder, revoked.UTC().Format(time.RFC3339), effect)
		case now.Sub(w.lastRevoked[holder]) < returnTime:
			fault.Unknown = true // The incident stays until the agents are back, or theirs would open.
		default:
			delete(w.lastRevoked, holder)
			return
		}
		faults = append(faults, fault)
	}
	add(selfcheck.Fault{Silences: nodes}, pki.Peer{Role: pki.Controller, Name: id.Name()}, id.RevokedAt(id.Own().Leaf()),
		"agents and client commands refuse it; enrol it again, and replace its files")
	for _, node := range nodes {
		holder := pki.Peer{Role: pki.Agent, Name: node}
		add(selfcheck.Fault{Suspects: []string{node}, Silences: []string{node}}, holder, w.agentRevokedAt(holder),
			"it is neither heard nor configured; enrol it again, or take the node's agent out of the intent")
	}
	return faults
}

// agentRevokedAt goes by the certificate that an agent last showed, or else by all that it was given.
func (w *Watcher) agentRevokedAt(holder pki.Peer) time.Time {
	if chain := w.agents[holder.Name].chain; chain != nil {
		return w.config.Identity.RevokedAt(chain[0])
	}
	return w.config.Identity.LockedOutSince(holder)
}

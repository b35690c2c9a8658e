package monitor

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

const (
	// refusalPatience is how long pushes may fail to a router that is heard.
	refusalPatience = 30 * time.Second
	errorsQuoted    = 8
)

// checkPushes reports the routers that are heard and do not take their config, as when their disk
// is full. Their new paths are never judged, so nothing else would tell of them.
func (m *Monitor) checkPushes(now time.Time) {
	refusing := map[string]error{}
	undecided := false
	for _, n := range m.network.nodes {
		failing := n.managed() && n.connected && n.sync != nil && n.sync.Err != nil
		if !failing {
			n.refusingSince = time.Time{}
		} else if n.refusingSince.IsZero() {
			n.refusingSince = now
		}
		if failing && now.Sub(n.refusingSince) >= refusalPatience {
			refusing[n.name] = n.sync.Err
		} else if n.managed() && (failing || n.agent.Unheard || n.connected && n.sync == nil) {
			undecided = true
		}
	}
	var faults []selfcheck.Fault
	switch {
	case len(refusing) > 0 && !m.hasFault(selfcheck.RivalController, selfcheck.DuplicateAgent):
		faults = append(faults, refusalFault(refusing))
	case len(refusing) > 0 || undecided:
		faults = append(faults, selfcheck.Fault{Unknown: true})
	}
	m.SetFaults(selfcheck.Config, faults)
}

func (m *Monitor) hasFault(topics ...selfcheck.Topic) bool {
	for key := range m.network.faults.Standing() {
		if slices.Contains(topics, key.Topic) {
			return true
		}
	}
	return false
}

func refusalFault(errs map[string]error) selfcheck.Fault {
	f := selfcheck.Fault{Suspects: slices.Sorted(maps.Keys(errs))}
	f.Cause = fmt.Sprintf("Config cannot be pushed to %s, so changes of the intent are not monitored there; `pathpulse show nodes` says why", correlate.Names(f.Suspects))
	for _, node := range f.Suspects[:min(len(errs), errorsQuoted)] {
		f.Evidence = append(f.Evidence, fmt.Sprintf("%s: %v.", node, errs[node]))
	}
	return f
}

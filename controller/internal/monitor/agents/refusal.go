package agents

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

// Refusals reports the routers that are heard and do not take their config, as when their disk
// is full. Their new paths are never judged, so nothing else would tell of them. It takes the
// faults that are known, some of which would explain a refusal.
func (s Set) Refusals(known selfcheck.Board, now time.Time) []selfcheck.Fault {
	refusing := map[string]error{}
	undecided := false
	for _, a := range s {
		failing := a.Managed() && a.Connected && a.Sync != nil && a.Sync.Err != nil
		if !failing {
			a.refusingSince = time.Time{}
		} else if a.refusingSince.IsZero() {
			a.refusingSince = now
		}
		if failing && now.Sub(a.refusingSince) >= refusalPatience {
			refusing[a.Name] = a.Sync.Err
		} else if a.Managed() && (failing || a.history.Unheard || a.Connected && a.Sync == nil) {
			undecided = true
		}
	}
	var faults []selfcheck.Fault
	switch {
	case len(refusing) > 0 && !hasFault(known, selfcheck.RivalController, selfcheck.DuplicateAgent):
		faults = append(faults, refusalFault(refusing))
	case len(refusing) > 0 || undecided:
		faults = append(faults, selfcheck.Fault{Unknown: true})
	}
	return faults
}

func hasFault(known selfcheck.Board, topics ...selfcheck.Topic) bool {
	for key := range known.Standing() {
		if slices.Contains(topics, key.Topic) {
			return true
		}
	}
	return false
}

func refusalFault(errs map[string]error) selfcheck.Fault {
	f := selfcheck.Fault{Suspects: slices.Sorted(maps.Keys(errs))}
	f.Cause = fmt.Sprintf("Config cannot be pushed to %s, so changes of the intent are not monitored there; `pathpulse show nodes` says why", correlate.List(f.Suspects, "and"))
	for _, node := range f.Suspects[:min(len(errs), errorsQuoted)] {
		f.Evidence = append(f.Evidence, fmt.Sprintf("%s: %v.", node, errs[node]))
	}
	return f
}

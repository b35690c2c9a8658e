package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/network"
)

// incident is an open Incident.
//
// After a heal its paths return one by one. Those still down would seem to have
// some other cause, so from the first recovery they are held: kept out of the
// diagnosis, which stands as it was, until they have had their time.
type incident struct {
	shown Incident // as last reported

	kind     Kind
	about    selfcheck.Key
	cause    string
	suspects []string
	evidence []string
	sites    [][]string
	traces   []*Trace                  // those that are not shown yet
	affected map[network.PathID]bool   // every path so far; true if it lost only the way back
	active   map[network.PathID]member // those that have not recovered
	// holdUntil is zero unless the incident is recovering.
	holdUntil time.Time
	// mergedInto is the incident that last took over one of its paths.
	mergedInto string
	// relapse is set while it may still turn out to be another fault than it seemed.
	relapse *relapse
	// returned says that the timeline has yet to show the relapse.
	returned bool
}

type member struct {
	// failure is as it was when the path was last diagnosed.
	failure Failure
	held    bool
	// settled says that the path has been through a hold, so it was this
	// incident's, whatever keeps it down now.
	settled bool
}

func newIncident(id string, now time.Time) *incident {
	return &incident{shown: Incident{ID: id, Opened: now}, affected: map[network.PathID]bool{}, active: map[network.PathID]member{}}
}

// resume reopens an incident after a restart. It starts on hold, while the
// evidence for it is gathered again.
func resume(shown Incident, now time.Time) *incident {
	in := newIncident(shown.ID, now)
	in.shown, in.kind, in.cause, in.suspects = shown, shown.Kind, shown.Cause, shown.Suspects
	in.evidence, in.about = shown.Evidence, shown.About
	if in.kind != MonitorFault { // No maintenance accounts for one of those.
		in.sites = [][]string{slices.Concat(shown.Suspects, shown.SilencedBy)}
	}
	for i, id := range slices.Concat(shown.Paths, shown.ReturnLost) {
		in.affected[id], in.active[id] = i >= len(shown.Paths), member{}
	}
	in.hold(now)
	return in
}

// hold starts or prolongs a recovery. Only incidents that are inferred from which
// paths fail together need one; the others are grouped by a node.
func (in *incident) hold(now time.Time) {
	if !in.kind.ofLinks() && in.kind != ReturnFault && in.kind != BranchFault && in.kind != RoutingFault {
		return
	}
	if in.holdUntil.IsZero() {
		in.setHeld(true)
	}
	if until := now.Add(Recovery); until.After(in.holdUntil) {
		in.holdUntil = until
	}
}

// healingCut reports whether the incident's suspects are to stand as they are.
func (in *incident) healingCut() bool { return in.kind.ofLinks() && !in.holdUntil.IsZero() }

func (in *incident) setHeld(held bool) {
	for id, m := range in.active {
		m.held, m.settled = held, m.settled || m.held
		in.active[id] = m
	}
}

// noteRecoveries takes out the paths that have recovered, and starts or ends a hold.
func (in *incident) noteRecoveries(n Evidence, clock *clock) {
	healing := false
	for id, m := range in.active {
		o := n.Observation(id)
		switch {
		case m.recovered(o):
			delete(in.active, id)
		case !m.failure.At.IsZero() && m.failure.Direction != Return && o.Failure.Direction == Return:
			// The LSP delivers again, which is the first sign of a heal.
			m.failure = o.Failure
			in.active[id] = m
		case m.held && m.failure.At.IsZero() && o.Settled.After(in.holdUntil):
			// After a restart, the first paths to settle must not speak for all.
			in.holdUntil = o.Settled
			continue
		default:
			continue
		}
		healing = healing || m.held || in.holdUntil.IsZero()
	}
	if healing {
		in.hold(clock.now)
	}
	if !in.holdUntil.IsZero() && clock.reached(in.holdUntil) {
		in.holdUntil = time.Time{}
		in.setHeld(false)
	}
}

func (m member) recovered(o *Observation) bool {
	if o == nil || o.Status == Up || o.Status == AdminDown {
		return true
	}
	if o.Status == Unreported && !o.Troubled() { // Its head can send again, which is all that will be seen.
		return true
	}
	// It may have been up and failed again since we last looked.
	return !m.failure.At.IsZero() && !m.failure.At.Equal(o.Failure.At)
}

// like reports whether a diagnosis may pass from one kind to the other as the same
// suspects are narrowed.
func (k Kind) like(other Kind) bool {
	return k == other || k.ofLinks() && other.ofLinks() || k == NodeFault && other == AgentFault
}

// pairs returns the findings that might continue the incident. The maps lead to
// indexes of findings.
func (in *incident) pairs(findings []*Finding, byPath map[network.PathID][]int, bySuspect map[string][]int) []pair {
	overlap, sameSuspect := map[int]int{}, map[int]bool{}
	for id := range in.affected {
		_, active := in.active[id]
		for _, i := range byPath[id] {
			if active || in.healingCut() && findings[i].Kind == ReturnFault {
				overlap[i]++
			}
		}
	}
	for _, suspect := range in.suspects {
		for _, i := range bySuspect[suspect] {
			sameSuspect[i] = findings[i].Kind.like(in.kind)
		}
	}
	var pairs []pair
	for i, f := range findings {
		p := pair{incident: in, finding: f, overlap: overlap[i]}
		switch {
		case f.About != in.about:
			continue
		case in.kind == MonitorFault, sameSuspect[i]:
			p.likeness = 2
		case p.overlap == 0:
			continue
		case in.healingCut() && f.Kind != ReturnFault:
			continue // A failure elsewhere during a recovery is another fault.
		case f.Kind.like(in.kind):
			p.likeness = 1
		}
		pairs = append(pairs, p)
	}
	return pairs
}

// yield gives up the paths that other incidents now explain.
func (in *incident) yield(owner map[network.PathID]*incident) {
	for id, m := range in.active {
		if other := owner[id]; other != nil && other != in {
			delete(in.active, id)
			if !m.settled {
				delete(in.affected, id)
				in.mergedInto = other.shown.ID
			}
		}
	}
}

// adopt takes on the diagnosis of a finding, and its paths.
func (in *incident) adopt(f *Finding) {
	if !in.healingCut() {
		// What the ends say drifts while a failure lasts, which is no news.
		if f.Kind.ofLinks() || f.Cause != in.cause {
			in.evidence = f.Evidence
		}
		in.kind, in.cause, in.suspects, in.sites = f.Kind, f.Cause, f.Suspects, f.sites
		in.about = f.About
	}
	for o, returnOnly := range f.members() {
		if t := o.trace(); t != nil {
			in.traces = append(in.traces, t)
		}
		_, before := in.affected[o.ID]
		m, active := in.active[o.ID]
		m.failure, m.settled = o.Failure, m.settled || before && !active
		in.affected[o.ID], in.active[o.ID] = returnOnly, m
	}
}

// unresolved reports whether an incident that no finding continues must stay open,
// because its end has not been seen.
func (in *incident) unresolved(n Evidence) bool {
	if in.kind == MonitorFault {
		return in.selfUnresolved(n)
	}
	if in.kind != AgentFault {
		return len(in.active) > 0
	}
	if len(in.suspects) > 0 && n.Agents()[in.suspects[0]].Unheard {
		return true
	}
	for id := range in.active {
		if n.Observation(id).Status != Stale {
			return true
		}
	}
	return false
}

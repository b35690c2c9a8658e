package correlate

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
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

	fault  Fault
	effect effect
	// began is when its latest flap began, and failed when that was first reported.
	began, failed time.Time
	// endedAt is set if it was over before it was diagnosed.
	endedAt time.Time
	// ends has the ingress and egress of each path that it has taken down.
	ends map[routerPair]bool
	// displaced and wasBroken are as in a standing fault.
	displaced, wasBroken map[routerPair]bool
	// converging is as in a Finding.
	converging bool
	// mayBeDark and presumed are as in a Finding.
	mayBeDark bool
	presumed  []network.PathID
	pace      pace
	// partial is as in a Finding, and detours as in an Incident.
	partial bool
	detours []Detour
	// lostWitness says that a path no longer shows the fault, though it may last.
	lostWitness bool
	// recovering says that a path has come back, and mending that a link has.
	recovering, mending bool
	// looped says that packets were seen to go round in a circle, and dropped that a trace saw them vanish.
	looped, dropped bool
	// reopened says that nobody has been told yet that it is open again.
	reopened bool
	// abandoned says that the intent no longer has us watch something that was broken.
	abandoned bool
	// renamed says that a suspect has a new name, so the next finding replaces the diagnosis.
	renamed bool
	// timed says that the latest flap is counted in the time down.
	timed bool
	// weakerSince is when findings began to say less than the diagnosis that it keeps.
	weakerSince time.Time
}

type member struct {
	// failure is as it was when the path was last diagnosed.
	failure Failure
	began   time.Time
	held    bool
	// misrouted says that a routing fault has it for a Break.
	misrouted bool
	// delivers says that it has lost only the way back.
	delivers bool
	// settled says that the path has been through a hold, so it was this
	// incident's, whatever keeps it down now.
	settled bool
}

func newIncident(id string, now time.Time) *incident {
	return &incident{
		shown:     Incident{ID: id, Opened: now},
		affected:  map[network.PathID]bool{},
		active:    map[network.PathID]member{},
		ends:      map[routerPair]bool{},
		displaced: map[routerPair]bool{},
		wasBroken: map[routerPair]bool{},
	}
}

// resume reopens an incident after a restart. It starts on hold, while the
// evidence for it is gathered again.
func resume(shown Incident, now time.Time) *incident {
	in := newIncident(shown.ID, now)
	in.shown, in.kind, in.cause, in.suspects = shown, shown.Kind, shown.Cause, shown.Suspects
	in.evidence, in.about = shown.Evidence, shown.About
	if in.kind != MonitorFault { // No maintenance accounts for one of those.
		in.sites = eachASite(shown.Suspects)
	}
	if len(shown.SilencedBy) > 0 {
		in.sites = eachASite(shown.SilencedBy)
	}
	in.fault = shown.Fault
	in.mayBeDark = in.kind == AgentFault && shown.Rating == alarm.Critical
	in.partial, in.detours, in.dropped = shown.Partial, shown.Detours, shown.Dropped
	in.began = cmp.Or(shown.Fault.Began, shown.Opened)
	in.failed = shown.Opened
	in.lostWitness = in.fault.exists()
	in.effect = effect{traffic: shown.Traffic, crossed: shown.Crossed, unreported: shown.Unreported, unprotected: shown.Unprotected, isolated: shown.Isolated, rerouted: map[network.PathID]bool{}, departuresRead: now}
	for _, id := range shown.Rerouted {
		in.effect.rerouted[id] = true
	}
	for i, id := range slices.Concat(shown.Paths, shown.ReturnLost) {
		in.affected[id] = i >= len(shown.Paths)
		if shown.Traffic != TrafficRerouted && !shown.Detoured || id.Kind == network.OwnSession {
			in.active[id] = member{delivers: in.affected[id]}
		}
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
		// A path that fell later may be another fault's, which only a diagnosis can show.
		fellLater := in.fault.exists() && m.failure.seenLive && m.failure.At.After(in.failed.Add(Recovery))
		m.held, m.settled = held && !fellLater, m.settled || m.held
		in.active[id] = m
	}
}

// noteRecoveries takes out the paths that have recovered, and starts or ends a hold.
func (in *incident) noteRecoveries(n Evidence, clock *clock) {
	healing := false
	for id, m := range in.active {
		o := n.Observation(id)
		if o == nil || !m.failure.At.Equal(o.Failure.At) || m.failure.Fell && !o.Failure.Fell {
			in.lostWitness = true
		}
		switch {
		case m.recovered(o) && !in.lastsFor(m, o):
			delete(in.active, id)
			in.recovering = in.recovering || o != nil && o.Status != AdminDown
			in.noteWithdrawal(m, o)
		case !m.failure.At.IsZero() && m.failure.Direction != Return && o.Failure.Direction == Return:
			// The LSP delivers again, which is the first sign of a heal.
			m.failure = o.Failure
			in.active[id] = m
		case m.misrouted && !o.hasBreak():
			// The tables lead it through again.
			m.misrouted = false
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
	// Links that report themselves leave nothing to infer, so their paths may come and go.
	if healing && (in.fault.Proof == Inferred || in.mending) {
		in.hold(clock.now)
	}
	if !in.holdUntil.IsZero() && clock.reached(in.holdUntil) {
		in.holdUntil = time.Time{}
		in.setHeld(false)
	}
}

func (m member) recovered(o *Observation) bool {
	if o == nil || o.Status == AdminDown {
		return true
	}
	if o.Status == Up && m.delivers && o.Multipoint {
		return !o.Answers.Missing
	}
	if o.Status == Up {
		return !m.misrouted || !o.losesBranch()
	}
	if o.Status == Unreported && !o.Troubled() { // Its head can send again, which is all that will be seen.
		return true
	}
	// It may have been up and failed again since we last looked.
	return !m.failure.At.IsZero() && !m.failure.At.Equal(o.Failure.At)
}

// lastsFor reports whether a path that is no longer seen to fail has only been lost from sight,
// as when its agent is stopped or restarted, while the links are still broken.
func (in *incident) lastsFor(m member, o *Observation) bool {
	if len(in.fault.Broken) == 0 || !in.kind.ofLinks() || o == nil || o.AdminDown || o.working() || o.Status == Unreported {
		return false
	}
	return m.failure.At.IsZero() || !o.workingSince.After(m.failure.At) && !o.Failure.Fell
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
	if in.mergedInto != "" && len(in.affected) == 0 && in.fault.Proof <= ByOneEnd {
		in.fault.Broken, in.detours = nil, nil // All that showed the fault has another cause.
	}
}

// yieldLinks gives up a new incident whose links another has taken over.
func (in *incident) yieldLinks(found map[*incident]*Finding, now time.Time) {
	isNew := now.Sub(in.shown.Opened) <= Recovery || in.relapse != nil && now.Sub(in.relapse.began) <= Recovery
	if found[in] != nil || len(in.fault.Broken) == 0 || !isNew {
		return
	}
	for other, f := range found {
		taken := Fault{Broken: f.broken}
		if f.proof != Inferred && !slices.ContainsFunc(in.fault.Broken, func(hop BrokenHop) bool { return !taken.breaks(hop.Link) }) {
			in.fault.Broken = nil
			in.mergedInto = other.shown.ID
			return
		}
	}
}

// unresolved reports whether an incident that no finding continues must stay open,
// because its end has not been seen.
func (in *incident) unresolved(n Evidence, d *result) bool {
	if in.kind == MonitorFault {
		return in.selfUnresolved(n)
	}
	if in.converging && d.AnyCutOff {
		return true // An agent that is not heard may yet tell of the cause.
	}
	if in.kind != AgentFault {
		return len(in.active) > 0 || len(in.fault.Broken) > 0 || len(in.detours) > 0
	}
	if len(in.suspects) > 0 {
		if a := n.Agents()[in.suspects[0]]; a.Unheard || a.Silence != NotSilent && (len(in.fault.Broken) > 0 || d.Undecided[in.suspects[0]]) {
			return true
		}
	}
	for id := range in.active {
		if o := n.Observation(id); o != nil && o.Status != Stale {
			return true
		}
	}
	return false
}

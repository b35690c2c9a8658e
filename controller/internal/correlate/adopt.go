package correlate

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// Late evidence improves a diagnosis, and recovery does not rewrite it. So an incident takes on a
// finding's cause only if that rests on no less than its own did.

// adopt takes on the paths of a finding, and its diagnosis if that is an improvement.
func (in *incident) adopt(f *Finding, clock *clock) {
	if f.Kind.ofLinks() && in.fault.exists() && !f.failed.Before(in.fault.Repaired) && (in.mending || !in.fault.Repaired.IsZero()) {
		in.noteRelapse(f)
	}
	if in.improvedBy(f, clock) {
		in.takeDiagnosis(f, clock.now)
	} else if in.fault.Repaired.IsZero() && !in.mending {
		in.addBroken(f)
	}
	in.takePaths(f)
	in.takePresumed(f)
	in.noteCourses(f)
}

// noteRelapse follows a fault that is back before its paths had all recovered.
func (in *incident) noteRelapse(f *Finding) {
	if in.fault.Repaired.IsZero() {
		return
	}
	if !in.timed {
		in.shown.TimeDown += in.fault.Repaired.Sub(in.began)
	}
	in.began, in.failed, in.endedAt = latest(f.began, in.fault.Repaired), f.failed, f.ended
	in.fault.Began, in.fault.Repaired = in.began, time.Time{}
	in.mending, in.recovering, in.timed = false, false, false
}

func (in *incident) improvedBy(f *Finding, clock *clock) bool {
	switch {
	case in.renamed:
		return true
	case in.staysDark(f), in.sharesHead(f) && !in.holdUntil.IsZero():
		return false
	case in.converging && f.converging:
		return len(in.suspects) == 0 && !in.recovering
	case in.kind == RoutingFault && f.Kind == RoutingFault && in.lostWitness && !in.converging:
		return in.narrowedBy(f)
	case in.kind == RoutingFault && f.Kind == ReturnFault:
		return false // The way back is the last to recover.
	case !in.fault.exists():
		return !in.healingCut() || f.proof != Inferred
	case in.mending || !in.fault.Repaired.IsZero():
		return false
	case in.fault.Proof != Inferred:
		return in.improvedByLinks(f, clock)
	case f.proof != Inferred:
		return true
	case in.healingCut():
		return false
	}
	return !in.lostWitness || len(in.fault.Broken) == 0 || f.Kind.ofLinks() && in.narrowedBy(f)
}

// narrowedBy reports whether a finding has some of the incident's suspects, and no others.
func (in *incident) narrowedBy(f *Finding) bool {
	isNew := func(name string) bool { return !slices.Contains(in.suspects, name) }
	return len(f.Suspects) > 0 && len(f.Suspects) < len(in.suspects) && !slices.ContainsFunc(f.Suspects, isNew)
}

// improvedByLinks is for an incident that rests on what links report themselves.
func (in *incident) improvedByLinks(f *Finding, clock *clock) bool {
	was := &in.fault
	moreLinks := slices.ContainsFunc(f.broken, func(hop BrokenHop) bool { return !was.breaks(hop.Link) })
	sameSuspects := slices.Equal(f.Suspects, in.suspects) && f.Kind == in.kind
	switch {
	case f.Kind == AgentFault && was.Dead:
		// A router that starts has its carriers and routes back before its agent.
		return in.staysWeaker(f.forwards, convergence, clock)
	case f.Kind == AgentFault:
		// The routes to a router that is down go a moment after its links.
		return f.forwards || in.kind == AgentFault || was.Router == "" || in.staysWeaker(len(f.broken) > 2, Recovery, clock)
	case f.proof == Inferred:
		return in.kind == AgentFault
	case was.Dead:
		return f.dead && moreLinks || f.router == "" && f.Kind != NodeFault
	case moreLinks, f.proof > was.Proof:
		return true
	case f.router != "":
		return was.Proof == ByOneEnd && (f.dead || was.Router != "")
	case !sameSuspects:
		// A router that starts clears itself a moment before its link comes up.
		return clock.now.Sub(in.failed) < Recovery || !in.narrowedBy(f) || in.staysWeaker(true, Recovery, clock)
	case f.proof < was.Proof:
		// The session comes up a moment after the carrier.
		return in.staysWeaker(was.Proof == ByCarrier && f.proof == ByBothEnds, convergence, clock)
	}
	in.weakerSince = time.Time{}
	// A direction may be added, but an end that has restarted takes none away.
	return !in.lostWitness || f.proof == ByBothEnds && len(f.broken) > 1 && f.Cause != in.cause
}

// staysWeaker reports whether findings have said less than the incident does for some time.
func (in *incident) staysWeaker(weaker bool, wait time.Duration, clock *clock) bool {
	if !weaker {
		in.weakerSince = time.Time{}
		return false
	}
	in.weakerSince = cmp.Or(in.weakerSince, clock.now)
	return clock.reached(in.weakerSince.Add(wait))
}

func (in *incident) takeDiagnosis(f *Finding, now time.Time) {
	// What the ends say drifts while a failure lasts, which is no news.
	if f.Kind.ofLinks() && !in.lostWitness || f.Cause != in.cause {
		in.evidence = f.Evidence
	}
	in.kind, in.cause, in.suspects, in.sites = f.Kind, f.Cause, f.Suspects, f.sites
	in.about, in.converging, in.partial = f.About, f.converging, f.partial
	in.mayBeDark = f.mayBeDark
	in.renamed, in.weakerSince = false, time.Time{}

	// A link's session may have been down for long before, with an agent.
	began := cmp.Or(f.began, now)
	outlived := in.fault.exists() && in.fault.Proof == Inferred && f.proof != Inferred && in.began.Sub(began) > Recovery
	if in.began.IsZero() || began.Before(in.began) && !outlived {
		in.began = began
	}
	in.failed, in.endedAt = cmp.Or(f.failed, now), f.ended
	if in.fault.Proof == Inferred {
		clear(in.wasBroken) // Those were only suspects.
	}
	in.fault = Fault{}
	if len(f.broken) > 0 || f.dead {
		in.fault = Fault{Proof: f.proof, Router: f.router, Dead: f.dead, ByRoutes: f.byRoutes, Broken: f.broken, Began: in.began}
	}
}

// addBroken remembers the hops of a finding that are among the incident's own suspects.
func (in *incident) addBroken(f *Finding) {
	if !in.fault.exists() {
		return
	}
	for _, hop := range f.broken {
		suspected := slices.Contains(in.suspects, hop.Link) || hop.From == in.fault.Router || hop.To == in.fault.Router
		if suspected && !in.fault.breaksHop(hop.Hop) {
			in.fault.Broken = append(slices.Clip(in.fault.Broken), hop)
		}
	}
}

func (in *incident) takePaths(f *Finding) {
	first := len(in.affected) == 0
	routed := true
	for o, returnOnly := range f.members() {
		if t := o.trace(); t != nil {
			in.traces = append(in.traces, t)
		}
		in.noteLoss(o)
		wasReturnOnly, before := in.affected[o.ID]
		m, active := in.active[o.ID]
		m.failure, m.settled = o.Failure, m.settled || before && !active
		m.misrouted = in.kind == RoutingFault && !in.converging && o.hasBreak()
		if o.Failed() {
			m.began = o.began()
		}
		// A path that delivers by a new route before its answers get back has still been down.
		if before && !wasReturnOnly && returnOnly && (o.followsIGP() || o.hasMoved()) {
			m.delivers = true
		} else {
			m.delivers = returnOnly
			in.affected[o.ID] = returnOnly
		}
		if !o.isOver() {
			in.active[o.ID] = m
		}
		if !o.isOwnSession() {
			in.ends[o.ends()] = true
			in.displaced[o.ends()] = true
		}
		routed = routed && o.Routed
	}
	in.shown.routed = routed && (first || in.shown.routed)
}

// forgetRenamed drops the paths that the intent no longer has, once others have come in their place.
func (in *incident) forgetRenamed(n Evidence, f *Finding) {
	isNew := func(o *Observation) bool {
		_, known := in.affected[o.ID]
		return !known && !o.Failure.Fell && o.workingSince.IsZero()
	}
	if !in.returned && !slices.ContainsFunc(f.Paths, isNew) {
		return
	}
	for id := range in.affected {
		if n.Observation(id) == nil && !hasEntry(n, id) {
			delete(in.affected, id)
		}
	}
}

// hasEntry reports whether an id is that of an equal-cost path whose LSP is still there.
func hasEntry(n Evidence, id network.PathID) bool {
	for name := range network.MemberOf(id.Name) {
		if n.Observation(network.PathID{Kind: id.Kind, Name: name}) != nil {
			return true
		}
	}
	return false
}

package correlate

import "slices"

// triage sorts a path by what could explain it, or leaves it out if it is too
// early to tell.
func (d *Diagnosis) triage(o *Observation) {
	missing := d.missingEnd(o)
	if missing != "" && !d.cutOff[missing] {
		if !d.awaitsHeadsLife(missing, o) {
			d.ofAgent[missing] = append(d.ofAgent[missing], o)
		}
		return
	}
	f := o.Failure
	switch {
	case d.awaitsStall(o):
	case !o.Answers.LostAt.IsZero():
		d.unheard = append(d.unheard, o)
	case o.NoWayBack != "":
		if !o.Pending && d.clock.reached(o.Settled) {
			d.pathless = append(d.pathless, o)
		}
	case o.Status == BootstrapFailed || o.Status == Misforwarding:
		switch {
		case o.Pending || !d.clock.reached(o.Settled):
		case o.Status == BootstrapFailed && !d.clock.reached(o.Since.Add(driftWait)):
		case o.hasBreak() && d.tablesExplain(o):
			d.misrouted = append(d.misrouted, o)
		case o.Status == Misforwarding:
			d.refused = append(d.refused, o)
		case d.sendErrorStops(o):
			d.triageUnsent(o)
		default:
			d.unanswered = append(d.unanswered, o)
		}
	case o.losesBranch():
		d.triageBranch(o)
	case !o.Failed():
		if d.sendErrorStops(o) && !o.Pending && d.clock.reached(o.Settled) {
			d.triageUnsent(o) // It is a tail that has yet to hear its head, or that nobody reports on.
		}
	case !f.Fell && !d.clock.reached(o.Settled):
	case f.Confirmed.IsZero() && d.awaitsOtherEnd(o, missing):
	case d.tablesExplain(o):
		wait := max(carrierWait, o.lag(o.Detection)) // A link may yet report.
		if d.labelFaults[o.ends()] {
			wait = carrierWait
		}
		if d.clock.reached(f.At.Add(wait)) {
			d.misrouted = append(d.misrouted, o)
		}
	case f.Unrouted:
		d.triageUnrouted(o)
	case o.RidesOn != nil:
		d.triageCarried(o)
	case d.beganWithSendError(o):
		d.triageUnsent(o)
	case o.Planned != nil && d.awaitsLoops(o):
	case !o.TwoWay && !o.IsRoundTrip() && f.Direction == Unknown && len(o.Back) > 0 && !d.clock.reached(f.At.Add(pingWait)):
	case o.lostOnlyReturn() && len(o.Back) == 0:
		d.returnLost = append(d.returnLost, o)
	case o.Route().Gapped && d.awaitsAccessLinks(o):
	default:
		d.broken = append(d.broken, o)
	}
}

// awaitsOtherEnd reports whether a failure that only one end has reported may be the death of the other's agent.
func (d *Diagnosis) awaitsOtherEnd(o *Observation, missing string) bool {
	// In band, a cut silences that agent just the same, so there is nothing to wait for but its report.
	if d.agents[o.quietEnd()].InBand && o.followsIGP() && !d.allWatched(o) {
		return !d.clock.reached(o.Failure.At.Add(o.lag(o.Detection)))
	}
	return o.Status == Stale && missing == "" || !d.clock.reached(o.Failure.At.Add(confirmWait))
}

// awaitsAccessLinks reports whether the known hops of a route with a gap may yet be cleared. Until
// then they would be the only suspects. In band, that takes a heartbeat.
func (d *Diagnosis) awaitsAccessLinks(o *Observation) bool {
	due := o.Failure.At.Add(o.lag(o.Detection))
	if !d.clock.reached(due) {
		return true
	}
	return slices.ContainsFunc(d.candidates(o), d.isWatched) && !d.clock.reached(due.Add(beatSpread))
}

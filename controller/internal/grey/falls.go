package grey

import (
	"iter"
	"math"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Heavy loss takes sessions down. To the other diagnoser each fall looks like a cut, and each path
// that survives like proof against one. So it is not shown the falls that a loss incident explains,
// for as long as packets still get across.

const (
	// fellingLoss is the least that explains a fall.
	fellingLoss = 0.002
	// heavyLoss also explains those of paths that are not known to cross it.
	heavyLoss = 0.05
	// longestRecovery bounds the time that a session may need to come up across a lossy link.
	longestRecovery = 10 * time.Minute
	// takeOverFor is how long a new fault looks for the incidents that its first falls have opened.
	takeOverFor = 15 * time.Second
)

// lossAtWorst allows for a figure that is too low.
func (p *part) lossAtWorst() float64 {
	const most = 0.8
	if p.Settled {
		return min(most, firstFactor*p.Figure)
	}
	return min(most, newsFactor*p.Figure)
}

// silence is how long a session that is down, and sends once a second, may deliver nothing.
func (p *part) silence() time.Duration {
	return time.Duration(cutLevel / -math.Log(p.lossAtWorst()) * float64(time.Second))
}

// recovery is how long a session may take to come up, for which several packets in a row must get through.
func (p *part) recovery() time.Duration {
	return min(longestRecovery, time.Duration(float64(correlate.Recovery)/math.Pow(1-p.lossAtWorst(), 5)))
}

func (p *part) fellsSessions() bool { return !p.repaired() && p.Figure >= fellingLoss }

// explains reports whether a path may be down only for the part's loss.
func (d *Diagnoser) explains(p *part, o *correlate.Observation, now time.Time) bool {
	since := o.Failure.At
	if !o.Failed() {
		since = o.Since
	}
	if p.cut && !p.predatesCut(o) || now.Sub(since) > p.recovery() || !d.mayCross(p, o) || !timedOut(o) {
		return false
	}
	if o.Status == correlate.BootstrapFailed && p.hasPaused(now) {
		return false
	}
	for _, hop := range slices.Concat(o.Hops, o.Back) {
		if d.network.Outage(hop.Link) != nil {
			return false
		}
		own := d.network.Observation(network.LinkID(hop.Link))
		if own != nil && own.Failed() && (!d.isLossy(hop.Link) || d.isCutOneWay(p, own, now)) {
			return false
		}
	}
	return true
}

// hasPaused reports whether sessions are up across the fault and have lost nothing of late. It then
// keeps no new one from coming up.
func (p *part) hasPaused(now time.Time) bool {
	delivers := func(hop network.Hop) bool { return now.Sub(p.delivered[hop]) <= reportLag }
	return now.Sub(p.lastSeen) > longestSilence && slices.ContainsFunc(p.likeliest(), delivers)
}

// timedOut reports whether a path is down for packets that do not arrive, and for no other known reason.
func timedOut(o *correlate.Observation) bool {
	down := o.Status == correlate.Down || o.Status == correlate.BootstrapFailed
	return down && !o.Failure.Keyless && !o.Failure.Mismatch && o.SendError.Node == "" && o.NoWayBack == ""
}

func (d *Diagnoser) isLossy(link string) bool {
	for _, p := range d.parts(correlate.LossFault) {
		if p.fellsSessions() && network.Crosses(p.hops(), link) {
			return true
		}
	}
	return false
}

// mayCross reports whether a path's session may need a link that the part suspects.
func (d *Diagnoser) mayCross(p *part, o *correlate.Observation) bool {
	if o == nil {
		return false
	}
	suspects := p.hops()
	if overlap(suspects, o.Hops) || overlap(suspects, o.Route().Branches) || overlap(suspects, o.Back) {
		return true
	}
	if movesUnseen(o) {
		return slices.ContainsFunc(suspects, func(hop network.Hop) bool { return slices.Contains(o.Planned.Likely, hop.Link) })
	}
	_, member := p.members[o.ID]
	if len(suspects) == 0 || o.ID.Kind == network.OwnSession {
		return member && len(suspects) == 0
	}
	measured := d.paths[d.network.Observation(o.ID)]
	if measured == nil {
		return p.Figure >= heavyLoss && (len(o.Hops) == 0 || len(o.Back) == 0 && !o.Multipoint && o.Failure.Direction != correlate.Forward)
	}
	for _, f := range [...]*flow{&measured.there, &measured.back} {
		switch {
		case f.leg == nil:
		case slices.ContainsFunc(suspects, f.leg.way.hasHop):
			return true
		case !f.leg.way.inDoubt():
		case member, f.scattered[0].After(p.began), p.Figure >= heavyLoss && f.isBack && o.Failure.Direction == correlate.Return:
			return true
		}
	}
	return false
}

// Explains reports whether an incident of loss or of size accounts for a path's failure, which it then lists.
func (d *Diagnoser) Explains(o *correlate.Observation, now time.Time) bool {
	var heaviest *incident
	var most float64
	for in, p := range d.parts(correlate.LossFault) {
		if p.Figure > most && p.fellsSessions() && d.explains(p, o, now) {
			heaviest, most = in, p.Figure
		}
	}
	if heaviest != nil {
		heaviest.noteFall(o.ID)
		return true
	}
	for in, p := range d.parts(correlate.MTUFault) {
		if d.holeExplains(p, o) {
			in.noteFall(o.ID)
			return true
		}
	}
	return false
}

func (in *incident) noteFall(id network.PathID) {
	if !in.fallen[id] {
		in.fallen[id] = true
		in.justFallen = append(in.justFallen, id)
	}
	in.hid = true
}

// Unexplained returns the evidence without the failures that its incidents account for.
func (d *Diagnoser) Unexplained(n correlate.Evidence, now time.Time) correlate.Evidence {
	if len(d.open) == 0 {
		return n
	}
	for _, in := range d.open {
		d.noteCuts(in, now)
	}
	return unexplained{n, func(o *correlate.Observation) bool { return d.Explains(o, now) }}
}

type unexplained struct {
	correlate.Evidence
	explained func(*correlate.Observation) bool
}

func (u unexplained) Troubled() iter.Seq[*correlate.Observation] {
	return func(yield func(*correlate.Observation) bool) {
		for o := range u.Evidence.Troubled() {
			if !u.explained(o) && !yield(o) {
				return
			}
		}
	}
}

func (u unexplained) TakeFalls() []*correlate.Observation {
	return slices.DeleteFunc(u.Evidence.TakeFalls(), u.explained)
}

// openedByLoss reports whether an incident is about nothing but the first falls of a new loss.
func (d *Diagnoser) openedByLoss(in *incident, other correlate.Incident, now time.Time) bool {
	i := slices.IndexFunc(in.parts, func(p *part) bool { return p.fellsSessions() && !p.cut && now.Sub(p.opened) < takeOverFor })
	if i < 0 || other.Opened.Before(in.parts[i].began.Add(-longestSilence)) || !in.parts[i].mayHaveCaused(other) {
		return false
	}
	for _, id := range slices.Concat(other.Paths, other.ReturnLost) {
		o := d.network.Observation(id)
		if o == nil || o.Troubled() && !d.Explains(o, now) || !slices.ContainsFunc(in.parts, func(p *part) bool { return d.mayCross(p, o) }) {
			return false
		}
	}
	return true
}

// takeOver ends the incidents that a fault's first falls opened before it had been measured.
// A new incident goes on under the id of the first. It returns the others, closed.
func (d *Diagnoser) takeOver(in *incident, others *correlate.Tracker, now time.Time) (closed []correlate.Incident) {
	isNew := func(p *part) bool { return now.Sub(p.opened) < takeOverFor }
	if in.shown.Kind == correlate.DelayFault || in.mergedInto != nil || !slices.ContainsFunc(in.parts, isNew) {
		return nil
	}
	explained := func(other correlate.Incident) bool {
		if in.shown.Kind == correlate.MTUFault {
			return d.openedByHole(in, other)
		}
		return d.openedByLoss(in, other, now)
	}
	for _, other := range others.Surrender(explained, func(o *correlate.Observation) bool { return d.Explains(o, now) }) {
		for _, id := range other.Paths {
			in.fallen[id] = true
		}
		in.hid = true
		switch {
		case in.shown.ID == "":
			in.shown = correlate.Incident{
				ID: other.ID, Kind: in.shown.Kind, Opened: other.Opened, Cause: other.Cause, Timeline: other.Timeline, SilencedBy: other.SilencedBy,
			}
			in.refined = true
		case other.Closed.IsZero():
			other.Note(now, "Merged into %s.", in.shown.ID)
			other.Closed, other.Calm = now, false
			closed = append(closed, other)
		}
	}
	return closed
}

// mayHaveCaused reports whether an incident is of the sort that the part's loss makes.
func (p *part) mayHaveCaused(other correlate.Incident) bool {
	switch other.Kind {
	case correlate.AgentFault, correlate.MonitorFault, correlate.MisforwardingFault, correlate.CircuitFault:
		return false
	default:
		fell := len(other.Paths)+len(other.ReturnLost) > 0
		return fell && !other.Fault.Dead && other.Fault.Proof != correlate.ByCarrier && other.TimeDown <= time.Duration(other.Flaps+1)*p.recovery()
	}
}

// Accounts reports whether a fault that a replay has found is only the falls of a loss incident at that time.
func Accounts(lossy, episode correlate.Incident) bool {
	during := !episode.Opened.Before(lossy.Opened.Add(-takeOverFor)) && (lossy.Closed.IsZero() || episode.Opened.Before(lossy.Closed))
	if lossy.Kind != correlate.LossFault || !during {
		return false
	}
	return slices.ContainsFunc(lossy.Impairments, func(stored correlate.Impairment) bool {
		p := part{Impairment: stored}
		related := func(id network.PathID) bool {
			if id.Kind == network.OwnSession {
				return slices.Contains(lossy.Suspects, id.Name)
			}
			return slices.Contains(lossy.Affected, id) || p.Figure >= heavyLoss
		}
		all := !slices.ContainsFunc(slices.Concat(episode.Paths, episode.ReturnLost), func(id network.PathID) bool { return !related(id) })
		return p.Figure >= fellingLoss && all && p.mayHaveCaused(episode)
	})
}

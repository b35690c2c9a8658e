package correlate

import (
	"cmp"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// match pairs each finding with the open incident that it continues, or a new one.
func (t *Tracker) match(n Evidence, findings []*Finding, clock *clock) map[*incident]*Finding {
	now := clock.now
	found := map[*incident]*Finding{}
	taken := map[*Finding]bool{}
	for _, p := range t.pairs(findings) {
		if found[p.incident] == nil && !taken[p.finding] {
			found[p.incident], taken[p.finding] = p.finding, true
		}
	}
	for _, f := range findings {
		if !taken[f] && !f.awaitsNarrowing(n, clock) && !t.awaitsSession(n, f, clock) && !t.awaitsAgent(f, clock) {
			in := t.reopen(n, f, now)
			if in == nil {
				in = t.newIncident(now)
			}
			t.open, found[in] = append(t.open, in), f
		}
	}
	return found
}

// pair is a finding that might continue an incident.
type pair struct {
	incident *incident
	finding  *Finding
	likeness int // 2 for the same kind and a common suspect, 1 for the same kind
	overlap  int // paths in common
}

// pairs returns the possible pairs, best first. Among equals, the oldest incident
// comes first, so that is the one to survive a merger.
func (t *Tracker) pairs(findings []*Finding) []pair {
	byPath, bySuspect := map[network.PathID][]int{}, map[string][]int{}
	for i, f := range findings {
		for o := range f.members() {
			byPath[o.ID] = append(byPath[o.ID], i)
		}
		for _, name := range f.Suspects {
			bySuspect[name] = append(bySuspect[name], i)
		}
	}
	var pairs []pair
	for _, in := range t.open {
		pairs = append(pairs, in.pairs(findings, byPath, bySuspect)...)
	}
	slices.SortStableFunc(pairs, func(a, b pair) int {
		return cmp.Or(cmp.Compare(b.likeness, a.likeness), cmp.Compare(b.overlap, a.overlap))
	})
	return pairs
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
		case in.kind == MonitorFault, in.converging && f.converging:
			p.likeness = 2
		case in.outlivedBy(f), f.guessed && (in.fault.Proof != Inferred || in.precedes(f)):
			continue
		case sameSuspect[i], in.sharesFault(f), in.sharesHead(f):
			p.likeness = 2
		case in.awaitsCause(f):
			p.likeness = 1
		case in.precedes(f):
			continue
		case p.overlap == 0, in.fault.Proof != Inferred && in.kind != AgentFault:
			continue
		case !in.fault.Repaired.IsZero() && !in.healingCut():
			continue // What is still down after a repair has another cause.
		case in.healingCut() && f.Kind != ReturnFault:
			continue // A failure elsewhere during a recovery is another fault.
		case f.Kind.like(in.kind):
			p.likeness = 1
		}
		pairs = append(pairs, p)
	}
	return pairs
}

// sharesFault reports whether a finding rests on what the incident's links or router report themselves.
func (in *incident) sharesFault(f *Finding) bool {
	if f.stopped || !in.fault.exists() || in.isLitAgain(f) {
		return false
	}
	if f.Kind == AgentFault && in.fault.Router == f.Suspects[0] {
		return true
	}
	if f.proof == Inferred || f.Kind == AgentFault && in.fault.Proof > ByOneEnd {
		return false
	}
	return slices.ContainsFunc(f.broken, func(hop BrokenHop) bool { return in.fault.breaks(hop.Link) })
}

// outlivedBy reports whether a finding is about a link that stays down when its router or its group is back.
func (in *incident) outlivedBy(f *Finding) bool {
	return in.mending && in.kind != LinkFault && f.Kind == LinkFault && f.router == "" && !in.fault.Repaired.IsZero()
}

// awaitsCause reports whether a finding is the fault that set off the convergence which the incident is about.
func (in *incident) awaitsCause(f *Finding) bool {
	return in.converging && in.kind == RoutingFault && f.proof != Inferred
}

// precedes reports whether a finding is of a later fault, even if that has taken down the same paths.
func (in *incident) precedes(f *Finding) bool {
	return in.fault.exists() && f.Kind.ofLinks() && f.began.After(in.began.Add(Recovery))
}

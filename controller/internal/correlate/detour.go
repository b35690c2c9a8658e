package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// In a core that shows no hops, no link can be watched for a repair. But a path that comes back by
// other access links, or with another TTL, has only been led round the fault.

// doubtLimit ends an incident that may be no more than the loops of a change of metric. After one
// of those no path ever returns to its former way.
const doubtLimit = 24 * time.Hour

// Course is all that the ends of a path can tell of its way.
type Course struct {
	First string `json:"first"`
	Last  string `json:"last"`
	TTL   uint8  `json:"ttl,omitzero"`
}

// Detour is a path that was lost in such a core, and the course that it had.
type Detour struct {
	Path network.PathID `json:"path"`
	From Course         `json:"from"`
}

// course returns zero if the path has no hops.
func (o *Observation) course() Course {
	if len(o.Hops) == 0 {
		return Course{}
	}
	return Course{First: o.Hops[0].Link, Last: o.Hops[len(o.Hops)-1].Link, TTL: o.arrivalTTL}
}

// ledRound returns those of some falls that are over whose paths have come back on another course across a gap.
func (d *Diagnosis) ledRound(paths []*Observation) (falls []*Observation) {
	for _, fall := range paths {
		if !fall.isOver() || !fall.fellOn.Gapped || fall.Failure.Lacks != "" {
			continue
		}
		if o := d.evidence.Observation(fall.ID); o != nil && o.Status == Up && o.course() != fall.Failure.course {
			falls = append(falls, fall)
		}
	}
	return falls
}

// noteCourses remembers the courses on which the first paths of a finding in the core fell.
func (in *incident) noteCourses(f *Finding) {
	if f.Kind != PathFault || !f.converging {
		in.detours = nil
		return
	}
	for _, o := range f.Paths {
		known := slices.ContainsFunc(in.detours, func(d Detour) bool { return d.Path == o.ID })
		if !known && !in.recovering && o.Failure.course != (Course{}) {
			in.detours = append(slices.Clip(in.detours), Detour{o.ID, o.Failure.course})
		}
	}
}

// followDetours forgets them all once one path works on its former course.
func (in *incident) followDetours(n Evidence, clock *clock) {
	in.detours = slices.DeleteFunc(slices.Clone(in.detours), func(d Detour) bool {
		o := n.Observation(d.Path)
		return o == nil || o.AdminDown
	})
	isBack := func(d Detour) bool {
		o := n.Observation(d.Path)
		return o.Status == Up && o.course() == d.From
	}
	if slices.ContainsFunc(in.detours, isBack) || in.isDetoured() && in.outlivesDoubt(clock) {
		in.detours = nil
	}
}

// isDetoured reports whether the incident is open only because no path is back on its course.
func (in *incident) isDetoured() bool { return len(in.detours) > 0 && len(in.active) == 0 }

// outlivesDoubt reports whether the incident has reached the doubtLimit, and then notes that.
func (in *incident) outlivesDoubt(clock *clock) bool {
	if !clock.reached(in.began.Add(doubtLimit)) {
		return false
	}
	in.shown.note(clock.now, "The paths have kept to their new way for a day, as after a change of metric. No repair was seen.")
	return true
}

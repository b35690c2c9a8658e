package correlate

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// A fall during an end's own stall is not evidence against a link. The path is left out of
// the diagnosis until it has had the time to come up again. If it is still down then, it counts.

const (
	// longestStallWait bounds that for an agent that goes on stalling, so that a real cut is still named.
	longestStallWait = 20 * time.Second
	// bootstrapCost is added for each path in trouble, since an ingress paces its echo requests.
	bootstrapCost = time.Millisecond
)

// Stalls is an agent's latest run of stalls, with its recovery from them.
type Stalls struct {
	// From is the first sign of them, and Until the latest.
	From, Until time.Time
	Longest     time.Duration
	// CausedFall says that they are known to have brought a session down.
	CausedFall bool
}

// Extend follows a further sign, which starts a new run if the last is over.
func (s *Stalls) Extend(now time.Time) {
	if now.Sub(s.Until) > Recovery {
		*s = Stalls{From: now}
	}
	s.Until = now
}

// Endanger reports whether the stalls were long enough to bring a path down, and overlap the time
// in which it should have come up after a failure.
func (s *Stalls) Endanger(o *Observation, failed time.Time) bool {
	return (s.CausedFall || s.Longest >= o.Detection/4) && s.overlap(failed)
}

func (s *Stalls) overlap(failed time.Time) bool {
	return s.From.Before(failed.Add(Recovery)) && s.Until.After(failed.Add(-bus.SilentAfter))
}

// NoteStalls follows the ends' own word that they stalled. It outlasts that word, since the
// end that stalled may be the first to come up again.
func (f *Failure) NoteStalls(ends Ends, now time.Time) {
	for i, s := range [...]*bus.Session{ends.Ingress, ends.Egress} {
		if s != nil && s.Stalled && (f.Stalled.IsZero() || f.markedFalls[i] != s.DownCount) {
			f.Stalled, f.markedFalls[i] = now, s.DownCount
		}
	}
}

// awaitsStall reports whether a path may be down only because the agent at one end stalled.
func (d *Diagnosis) awaitsStall(o *Observation) bool {
	f := &o.Failure
	since, marked := f.At, !f.Stalled.IsZero()
	switch {
	case marked:
		since = f.Stalled
	case o.Status == BootstrapFailed && !o.Failed():
		since = o.Since
	case !o.Failed() || f.Fell && !f.Confirmed.IsZero() && o.Turn != ReflectedByAgent:
		return false // Each end has said for itself that it did not stall.
	}

	var last time.Time
	if marked {
		last = since
	}
	for _, node := range [...]string{o.Ingress, o.Egress} {
		s := d.agents[node].Stalls
		if (marked && s.overlap(since) || s.Endanger(o, since)) && s.Until.After(last) {
			last = s.Until
		}
	}
	giveUp := since.Add(longestStallWait + time.Duration(d.troubled)*bootstrapCost)
	return !last.IsZero() && !d.clock.reached(last.Add(Recovery)) && !d.clock.reached(giveUp)
}

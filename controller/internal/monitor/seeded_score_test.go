package monitor_test

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// lateNotice is how long after its repair a fault may still be noticed, as by an agent's silence.
const lateNotice = 5 * sec

// episode is an incident from its opening to its closing. One that reopens has several.
type episode struct {
	// Incident is the last word on it.
	correlate.Incident
	began time.Time
	// ended is the earliest time at which it was said to have closed, or zero.
	ended time.Time
	// aftermath says that it reopens an incident for paths that failed in the convergence after the repair.
	aftermath bool
}

func (e *episode) String() string {
	return fmt.Sprintf("%s %s %v %s", e.ID, e.Kind, e.Suspects, span(e.began, e.ended))
}

func (e *episode) closedBefore(t time.Time) bool { return !e.ended.IsZero() && e.ended.Before(t) }

func episodesOf(published []publication) (all []*episode) {
	latest := map[string]*episode{}
	reopened := map[*episode]bool{}
	for _, p := range published {
		e := latest[p.ID]
		if e == nil || !e.Closed.IsZero() && p.Closed.IsZero() {
			next := &episode{began: p.at}
			next.aftermath = e != nil && p.Flaps == e.Flaps && !p.Fault.Repaired.IsZero()
			reopened[next] = e != nil && !p.Opened.After(e.Closed)
			e, latest[p.ID] = next, next
			all = append(all, e)
		}
		e.Incident = p.Incident
		if !reopened[e] {
			e.began = p.Opened
		}
		if !p.Closed.IsZero() && !e.closedBefore(p.Closed) {
			e.ended = p.Closed
		}
	}
	return all
}

// faultOf returns the fault that an episode belongs to, or nil. That is one whose culprit it names
// while they overlap, or else the one during which it began.
func (r *run) faultOf(e *episode) *fault {
	for _, f := range slices.Backward(r.faults) {
		if slices.Contains(e.Suspects, f.culprit) && !e.began.Before(f.began) && e.began.Before(f.repaired.Add(lateNotice)) {
			return f
		}
	}
	for _, f := range r.faults { // It may have begun as something else.
		if slices.Contains(e.Suspects, f.culprit) && e.began.Before(f.began) && !e.closedBefore(f.began) {
			return f
		}
	}
	for _, f := range slices.Backward(r.faults) {
		until := f.repaired.Add(lateNotice)
		if e.Kind == correlate.RoutingFault { // A repair can make a loop of its own.
			until = f.repaired
		}
		if !e.began.Before(f.began) && !e.began.After(until) {
			return f
		}
	}
	return nil
}

// verdict is what was made of a fault.
type verdict struct {
	*fault
	episodes []*episode
}

// final returns the last episode of each incident.
func (v verdict) final() (last []*episode) {
	for _, e := range slices.Backward(v.episodes) {
		if !slices.ContainsFunc(last, func(other *episode) bool { return other.ID == e.ID }) {
			last = append(last, e)
		}
	}
	return last
}

// suspects returns those of all its incidents, as they end.
func (v verdict) suspects() (all []string) {
	for _, e := range v.final() {
		all = append(all, e.Suspects...)
	}
	return slices.Compact(slices.Sorted(slices.Values(all)))
}

func (v verdict) exact() bool {
	return len(v.final()) == 1 && slices.Equal(v.suspects(), []string{v.culprit})
}

func (v verdict) namesCulprit() bool { return slices.Contains(v.suspects(), v.culprit) }

func (v verdict) blamesOnlyHealthy() bool {
	suspects := v.suspects()
	return len(suspects) > 0 && !slices.ContainsFunc(suspects, func(s string) bool { return slices.Contains(v.broken, s) })
}

func (v verdict) closesEarly() bool {
	return slices.ContainsFunc(v.episodes, func(e *episode) bool { return e.closedBefore(v.repaired) })
}

// dropsCulprit reports whether the culprit was named, and no incident that names it lasted until the repair.
func (v verdict) dropsCulprit() bool {
	names := func(e *episode) bool { return slices.Contains(e.Suspects, v.culprit) }
	lasts := func(e *episode) bool { return names(e) && !e.closedBefore(v.repaired) }
	return slices.ContainsFunc(v.episodes, names) && !slices.ContainsFunc(v.episodes, lasts)
}

func (v verdict) staysOpen() bool {
	return slices.ContainsFunc(v.episodes, func(e *episode) bool { return !e.closedBefore(v.over) })
}

// takenForAgent reports whether a router that was down ends as only its agent's fault.
func (v verdict) takenForAgent() bool {
	return v.reboot && v.exact() && v.final()[0].Kind == correlate.AgentFault
}

// stray is an episode that belongs to no fault.
type stray struct {
	*episode
	// near is the number of the fault whose transcript shows it.
	near int
	// lossy says that an LSP's session was really failing when it began.
	lossy bool
}

// sort says what it was.
func (s stray) sort() string {
	loss := "with no traffic lost"
	if s.lossy {
		loss = "with traffic really lost"
	}
	if s.aftermath {
		return fmt.Sprintf("%s, reopened after its repair, %s", s.Kind, loss)
	}
	if len(s.Suspects) > 0 && !slices.Contains([]correlate.Kind{correlate.RoutingFault, correlate.AgentFault, correlate.MonitorFault}, s.Kind) {
		return fmt.Sprintf("%s, blaming what was healthy, %s", s.Kind, loss)
	}
	return fmt.Sprintf("%s, %s", s.Kind, loss)
}

// tally is the outcome of some runs.
type tally struct {
	deployment
	// verdicts has those on all faults if each router has an agent, and else on those that a path felt.
	verdicts []verdict
	strays   []stray
}

func (r *run) score(d deployment) (t tally) {
	t.deployment = d
	episodes := map[*fault][]*episode{}
	for _, e := range episodesOf(r.s.published) {
		if f := r.faultOf(e); f != nil {
			episodes[f] = append(episodes[f], e)
			continue
		}
		s := stray{episode: e, near: r.faults[len(r.faults)-1].number}
		if i := slices.IndexFunc(r.faults, func(f *fault) bool { return f.over.After(e.began) }); i >= 0 {
			s.near = r.faults[i].number
		}
		s.lossy = slices.ContainsFunc(r.failures, func(at time.Time) bool {
			return at.Sub(e.began).Abs() < lateNotice
		})
		if *onlyFault < 0 || s.near == *onlyFault {
			t.strays = append(t.strays, s)
		}
	}
	for _, f := range r.faults {
		if (d.everywhere || f.felt) && (*onlyFault < 0 || f.number == *onlyFault) {
			t.verdicts = append(t.verdicts, verdict{f, episodes[f]})
		}
	}
	return t
}

func (t *tally) count(test func(verdict) bool) (n int) {
	for _, v := range t.verdicts {
		if test(v) {
			n++
		}
	}
	return n
}

func (t *tally) share(test func(verdict) bool) float64 {
	return float64(t.count(test)) / float64(len(t.verdicts))
}

// misses says what is wrong with a verdict.
func (t *tally) misses(v verdict) (wrong []string) {
	for _, check := range []struct {
		failed bool
		what   string
	}{
		{!v.namesCulprit(), "unnamed"},
		{t.everywhere && v.namesCulprit() && !v.exact(), "inexact"},
		{v.blamesOnlyHealthy(), "only-healthy"},
		{v.closesEarly(), "closes-early"},
		{v.staysOpen(), "stays-open"},
		{v.takenForAgent(), "taken-for-agent"},
	} {
		if check.failed {
			wrong = append(wrong, check.what)
		}
	}
	return wrong
}

// print writes a line for each miss and each stray incident, and then the figures.
func (t *tally) print(w io.Writer) {
	var text strings.Builder
	suspects, incidents := 0, 0
	for _, v := range t.verdicts {
		suspects, incidents = suspects+len(v.suspects()), incidents+len(v.final())
		if wrong := t.misses(v); wrong != nil {
			fmt.Fprintf(&text, "miss -seed %d -fault %d %v %s: %.600s\n", *faultSeed, v.number, wrong, v.what, fmt.Sprint(v.episodes))
		}
	}
	sorts := map[string]int{}
	for _, s := range t.strays {
		sorts[s.sort()]++
		fmt.Fprintf(&text, "stray -seed %d -fault %d (%s): %v\n", *faultSeed, s.near, s.sort(), s.episode)
	}
	which := "faults that a path felt"
	if t.everywhere {
		which = "faults"
	}
	fmt.Fprintf(&text, "%s: %d %s\n", t.name, len(t.verdicts), which)
	figure := func(what string, test func(verdict) bool) {
		fmt.Fprintf(&text, "  %4d %5.1f%%  %s\n", t.count(test), 100*t.share(test), what)
	}
	figure("are one incident whose only suspect is the culprit", verdict.exact)
	figure("have the culprit among the suspects", verdict.namesCulprit)
	figure("end by blaming only healthy things", verdict.blamesOnlyHealthy)
	figure("have an incident that closes while they last", verdict.closesEarly)
	figure("have all that name the culprit close while they last", verdict.dropsCulprit)
	figure("leave an incident open after the repair", verdict.staysOpen)
	figure("are reboots that end as a fault of the agent", verdict.takenForAgent)
	n := float64(len(t.verdicts))
	fmt.Fprintf(&text, "  a fault has %.2f suspects and %.2f incidents\n", float64(suspects)/n, float64(incidents)/n)
	fmt.Fprintf(&text, "  %d incidents belong to no fault\n", len(t.strays))
	for _, sort := range slices.Sorted(maps.Keys(sorts)) {
		fmt.Fprintf(&text, "  %4d  %s\n", sorts[sort], sort)
	}
	_, _ = io.WriteString(w, text.String())
}

func (t *tally) checkTargets(tb testing.TB) {
	miss := func(missed bool, target string) {
		if missed {
			tb.Errorf("%s misses its target: %s", t.name, target)
		}
	}
	switch {
	case len(t.verdicts) == 0:
		tb.Error("no fault was scored")
	case t.everywhere:
		miss(t.share(verdict.exact) < 0.99, "99% are one incident whose only suspect is the culprit")
		miss(t.count(verdict.blamesOnlyHealthy) > 0, "none ends by blaming only healthy things")
		miss(t.count(verdict.closesEarly) > 0, "none closes while its fault lasts")
	default:
		miss(t.share(verdict.namesCulprit) < 0.99, "the culprit is a suspect in 99%")
		miss(t.share(verdict.blamesOnlyHealthy) >= 0.01, "under 1% end by blaming only healthy things")
	}
}

func TestTheScoreFindsEachSortOfMiss(t *testing.T) {
	t.Parallel()
	at := func(seconds time.Duration) time.Time { return epoch.Add(seconds * sec) }
	incident := func(id string, opened, closed time.Duration, suspects ...string) publication {
		in := correlate.Incident{ID: id, Kind: correlate.LinkFault, Suspects: suspects, Opened: at(opened)}
		if closed > 0 {
			in.Closed = at(closed)
		}
		return publication{Incident: in, at: at(max(opened, closed))}
	}
	for name, c := range map[string]struct {
		published []publication
		want      string
		strays    int
	}{
		"right":           {[]publication{incident("A1", 11, 0, "ab", "bc"), incident("A1", 11, 21, "ab")}, "", 0},
		"unnoticed":       {nil, "unnamed", 0},
		"two suspects":    {[]publication{incident("A1", 11, 21, "ab", "bc")}, "inexact", 0},
		"two incidents":   {[]publication{incident("A1", 11, 21, "ab"), incident("A2", 12, 21)}, "inexact", 0},
		"rewritten":       {[]publication{incident("A1", 11, 0, "ab"), incident("A1", 11, 21, "bc")}, "unnamed only-healthy", 0},
		"closed and back": {[]publication{incident("A1", 11, 14, "ab"), incident("A1", 11, 0, "ab"), incident("A1", 11, 21, "ab")}, "closes-early", 0},
		"never closed":    {[]publication{incident("A1", 11, 0, "ab")}, "stays-open", 0},
		"another before":  {[]publication{incident("A1", 2, 5, "bc"), incident("A2", 11, 21, "ab")}, "", 1},
	} {
		r := &run{
			moving: &moving{s: &simulation{published: c.published}},
			faults: []*fault{{number: max(0, *onlyFault), culprit: "ab", broken: []string{"ab"}, began: at(10), repaired: at(20), over: at(50)}},
		}
		result := r.score(agentsEverywhere)
		if got := strings.Join(result.misses(result.verdicts[0]), " "); got != c.want || len(result.strays) != c.strays {
			t.Errorf("%s: got %q and %d strays, want %q and %d", name, got, len(result.strays), c.want, c.strays)
		}
	}
}

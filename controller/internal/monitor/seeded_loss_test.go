package monitor_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/testkit/netsim"
)

var (
	showMisses  = flag.Bool("misses", false, "prints each lossy link that the seeded simulation does not name")
	heavyTrials = flag.Int("heavy", 4, "how many links lose so much that sessions fall")
)

const (
	// A lossy link has to be named lossGrace after it has lost lossAllowed packets.
	lossAllowed = 20
	lossGrace   = 5 * sec
	// backgroundLoss is what each direction of every link loses.
	backgroundLoss = 1e-5
	// flapsForgotten is how long it takes for a fault that comes back to be a new incident.
	flapsForgotten = 12 * time.Minute
)

// lossRun is a network with an agent on every router and sessions of 3 x 50 ms, whose links are made to lose packets.
type lossRun struct {
	*moving
	graph  graph
	random *rand.Rand
	// crossedBy lists the LSPs that cross each hop. hops are those that any does.
	crossedBy map[network.Hop]string
	hops      []network.Hop
	// spread is how many milliseconds apart the routers may follow a change.
	spread int
}

func newLossRun(t testing.TB, g graph, linkSessions bool, stream uint64) *lossRun {
	intent := must(withEntry(g.intent(agentsEverywhere), "profiles", "default", "interval: 50ms"))
	for _, e := range g.edges {
		intent = must(withEntry(intent, "links", e.name(), fmt.Sprint("monitored: ", linkSessions)))
	}
	r := &lossRun{graph: g, random: rand.New(rand.NewPCG(*faultSeed, 3*stream))}
	r.moving = newMoving(t, intent, rand.New(rand.NewPCG(*faultSeed, 3*stream+1)))
	r.Dice = rand.New(rand.NewPCG(*faultSeed, 3*stream+2))
	r.s.unwatched = true
	r.Background = backgroundLoss
	r.measure()
	for _, e := range g.edges {
		r.Link(e.name()).SetMetric(e.metric)
	}
	if err := r.start(); err != nil {
		t.Fatal(err)
	}
	r.wait(time.Minute)
	r.readRoutes()
	return r
}

func (r *lossRun) readRoutes() {
	r.crossedBy = map[network.Hop]string{}
	for lsp, hops := range r.Routes() {
		for _, hop := range hops {
			if r.crossedBy[hop] == "" {
				r.hops = append(r.hops, hop)
			}
			r.crossedBy[hop] += " " + lsp
		}
	}
}

func (r *lossRun) impair(hop network.Hop, loss float64) {
	r.Link(hop.Link).Impair(netsim.Impairment{Loss: loss}, r.Router(hop.From))
}

func (r *lossRun) openIncidents() (open []correlate.Incident) {
	for _, in := range r.s.incidents {
		if in.Closed.IsZero() {
			open = append(open, in)
		}
	}
	return open
}

// lossScore counts faults, and how they were told when their time was up.
type lossScore struct {
	faults int
	// named are those whose hop an incident's cause named, with none but hops that the same LSPs cross.
	// exact had no further suspect either, and suspected were at least among the suspects.
	named, exact, suspected int
	// told counts all that incidents named: each group of hops, and each incident of another kind.
	told int
	// updates counts all messages but openings and closings, and stuck the incidents that outlasted a repair.
	updates, stuck int
}

func (s *lossScore) add(other lossScore) {
	*s = lossScore{
		s.faults + other.faults, s.named + other.named, s.exact + other.exact, s.suspected + other.suspected,
		s.told + other.told, s.updates + other.updates, s.stuck + other.stuck,
	}
}

func (s lossScore) recall() float64    { return float64(s.named) / float64(s.faults) }
func (s lossScore) precision() float64 { return float64(s.named) / float64(max(1, s.told)) }

func (s lossScore) String() string {
	percent := func(n int) float64 { return 100 * float64(n) / float64(s.faults) }
	return fmt.Sprintf("%d faults: named %.1f%%, with no other suspect %.1f%%, among the suspects %.1f%%; precision %.3f; %.2f updates each; %d stay open",
		s.faults, percent(s.named), percent(s.exact), percent(s.suspected), s.precision(), float64(s.updates)/float64(s.faults), s.stuck)
}

// trial makes some hops lossy at once, scores the open incidents when the last has had its time, and repairs them.
func (r *lossRun) trial(losses ...float64) lossScore {
	var hops []network.Hop
	for _, loss := range losses {
		hop := r.hops[r.random.IntN(len(r.hops))]
		for slices.ContainsFunc(hops, func(h network.Hop) bool { return h.Link == hop.Link || r.crossedBy[h] == r.crossedBy[hop] }) {
			hop = r.hops[r.random.IntN(len(r.hops))]
		}
		hops = append(hops, hop)
		r.impair(hop, loss)
	}
	published := len(r.s.published)
	r.wait(r.lastAllowedLoss(hops).Add(lossGrace).Sub(r.Now()))
	score := r.score(hops, losses)

	for _, hop := range hops {
		r.impair(hop, 0)
	}
	for deadline := r.Now().Add(2 * time.Hour); len(r.openIncidents()) > 0 && r.Now().Before(deadline); {
		r.wait(sec)
	}
	score.stuck = len(r.openIncidents())
	open := map[string]bool{}
	for _, p := range r.s.published[published:] {
		if open[p.ID] && p.Closed.IsZero() {
			score.updates++
		}
		open[p.ID] = p.Closed.IsZero()
	}
	r.wait(10*sec + time.Duration(r.random.IntN(1000))*ms)
	return score
}

// lastAllowedLoss runs until each hop's link has lost lossAllowed packets, and returns when the last did.
func (r *lossRun) lastAllowedLoss(hops []network.Hop) (last time.Time) {
	lost := make([][]time.Time, len(hops))
	for i, hop := range hops {
		r.Link(hop.Link).Losing = func(at time.Time) { lost[i] = append(lost[i], at) }
	}
	for slices.ContainsFunc(lost, func(times []time.Time) bool { return len(times) < lossAllowed }) {
		r.wait(250 * ms)
	}
	r.wait(bus.MeasurementPeriod) // Earlier losses may not have been drawn yet.
	for i, hop := range hops {
		r.Link(hop.Link).Losing = nil
		slices.SortFunc(lost[i], time.Time.Compare)
		if at := lost[i][lossAllowed-1]; at.After(last) {
			last = at
		}
	}
	return last
}

func (r *lossRun) score(hops []network.Hop, losses []float64) lossScore {
	score := lossScore{faults: len(hops)}
	var causes []string
	for _, in := range r.openIncidents() {
		causes = append(causes, in.Cause)
		score.told += max(1, len(in.Impairments))
		for _, found := range in.Impairments {
			for _, hop := range hops {
				at := slices.IndexFunc(found.Hops, func(h correlate.BrokenHop) bool { return h.Hop == hop })
				outsider := slices.IndexFunc(found.Hops, func(h correlate.BrokenHop) bool { return r.crossedBy[h.Hop] != r.crossedBy[hop] })
				if at >= 0 {
					score.suspected++
				}
				if at >= 0 && at < found.Likeliest && (outsider < 0 || outsider >= found.Likeliest) {
					score.named++
					if outsider < 0 {
						score.exact++
					}
				}
			}
		}
	}
	if *showMisses && (score.named < len(hops) || score.told > len(hops)) {
		fmt.Printf("%s at %s: %v lose %v, and it says: %s\n", r.graph.name, clockTime(r.Now()), hops, losses, strings.Join(causes, " | "))
	}
	return score
}

// drift changes a metric every ten minutes or so, and returns how often it has. Routers follow within
// up to 2 s of each other, so sessions lose bursts of packets in loops, and some fall.
func (r *lossRun) drift(d time.Duration) (changes int) {
	r.Convergence = func(*netsim.Router) time.Duration { return time.Duration(50+r.random.IntN(r.spread)) * ms }
	for end := r.Now().Add(d); r.Now().Before(end); changes++ {
		r.spread = []int{100, 300, 2000}[changes%3]
		e := r.graph.edges[r.random.IntN(len(r.graph.edges))]
		r.Link(e.name()).SetMetric(max(1, e.metric*(1+r.random.IntN(25))/5))
		r.wait(time.Duration(1+r.random.IntN(1200)) * sec)
	}
	return changes
}

// countIncidents counts those of loss, delay and size so far, and the others.
func (r *lossRun) countIncidents() (grey, others int) {
	for _, in := range r.s.incidents {
		if in.Kind.Grey() {
			grey++
		} else {
			others++
		}
	}
	return grey, others
}

func TestALossyLinkIsNamedWithinTwentyPackets(t *testing.T) {
	t.Parallel()
	for i, linkSessions := range []bool{true, false} {
		r := newLossRun(t, ladder, linkSessions, uint64(i))
		var all lossScore
		for trial := range 24 {
			all.add(r.trial([]float64{0.001, 0.01, 0.1}[trial%3]))
		}
		t.Logf("link sessions %v: %v", linkSessions, all)
		// The ladder's equal-cost branches leave some doubt.
		if all.suspected < all.faults || all.named < all.faults*3/4 || all.told > all.faults || all.stuck > 0 {
			t.Errorf("link sessions %v: %v", linkSessions, all)
		}
	}
}

// flapping has a link lose so much that sessions fall, one way or both, for two minutes. It returns the incidents that there were, and
// those that were still open after ten seconds, or opened later.
func (r *lossRun) flapping(loss float64, bothWays bool) (hop network.Hop, all, lasting map[string]correlate.Incident) {
	hop = r.hops[r.random.IntN(len(r.hops))]
	published, began := len(r.s.published), r.Now()
	r.impair(hop, loss)
	if bothWays {
		r.impair(hop.Reverse(), loss)
	}
	r.wait(2 * time.Minute)
	r.Link(hop.Link).Impair(netsim.Impairment{})
	r.wait(flapsForgotten)
	all, lasting = map[string]correlate.Incident{}, map[string]correlate.Incident{}
	for _, p := range r.s.published[published:] {
		all[p.ID] = p.Incident
		if p.at.Sub(began) > 10*sec {
			lasting[p.ID] = p.Incident
		}
	}
	return hop, all, lasting
}

func TestHeavyLossIsOneIncident(t *testing.T) {
	t.Parallel()
	for i, linkSessions := range []bool{true, false} {
		r := newLossRun(t, ladder, linkSessions, uint64(10+i))
		for trial := range *heavyTrials {
			loss, bothWays := []float64{0.3, 0.6}[trial%2], trial/2%2 == 1
			hop, all, lasting := r.flapping(loss, bothWays)
			var told []string
			right := len(lasting) == 1
			for _, in := range lasting {
				told = append(told, fmt.Sprint(in.ID, " ", clockTime(in.Opened), " ", in.Status(), ": ", in.Cause))
				right = right && in.Kind == correlate.LossFault && slices.Contains(in.Suspects, hop.Link) && !in.Closed.IsZero() && in.Flaps == 0
			}
			t.Logf("link sessions %v, %v, both ways %v: %d incidents in all", linkSessions, loss, bothWays, len(all))
			if !right {
				t.Errorf("%v loses %v, and it says:\n%s", hop, loss, strings.Join(told, "\n"))
			}
		}
	}
}

func TestReroutesAndBackgroundLossOpenNoLossIncident(t *testing.T) {
	t.Parallel()
	r := newLossRun(t, ladder, true, 2)
	changes := r.drift(2 * time.Hour)
	lost := 0
	for _, l := range r.Links {
		lost += l.Lost
	}
	if grey, _ := r.countIncidents(); grey > 0 || lost < 50 {
		t.Errorf("%d changes of metric and %d packets lost at random have opened %d incidents", changes, lost, grey)
	}
}

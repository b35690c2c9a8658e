//go:build bench

package monitor_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	tripleCuts = 200
	// settling is long enough for an agent to be missed, and for traces to end.
	settling = 15 * sec
)

// BenchmarkLocalisation runs faults in virtual time, on real backbones.
func BenchmarkLocalisation(b *testing.B) {
	for _, name := range []string{"geant", "AttMpls", "germany50"} {
		file := filepath.Join(os.Getenv("PATHPULSE_SHARED"), "topologies", name+".json")
		net := readBackbone(b, file, true)
		for _, mail := range []string{"reliable", "lossy"} {
			b.Run(path.Join(name, mail, "single"), func(b *testing.B) { singleFaults(b, net, mail == "lossy") })
			b.Run(path.Join(name, mail, "triple"), func(b *testing.B) { checkTargets(b, tripleFaults(b, net, mail == "lossy")) })
		}
		// Where ties make routes one-way, a cut can hide wholly behind another.
		b.Run(path.Join(name, "fewest-hops", "triple"), func(b *testing.B) { tripleFaults(b, readBackbone(b, file, false), false) })
	}
}

// trial has all sessions up. If it is lossy, 2.5% of the events from then on are
// lost, and 2.5% are up to 2 s late.
func (net *backbone) trial(b *testing.B, intent string, lossy bool, seed int) *simulation {
	s := steadyWith(b, must(parseIntent("backbone", []byte(intent))), net.metrics)
	if random := rand.New(rand.NewPCG(uint64(seed), 1)); lossy {
		s.mishap = func() (lost bool, delay time.Duration) {
			draw := random.IntN(40)
			if draw == 1 {
				delay = time.Duration(random.Int64N(int64(2 * sec)))
			}
			return draw == 0, delay
		}
	}
	return s
}

func (s *simulation) suspects() (byIncident [][]string) {
	for _, in := range s.incidents {
		if in.Closed.IsZero() {
			byIncident = append(byIncident, in.Suspects)
		}
	}
	return byIncident
}

func singleFaults(b *testing.B, net *backbone, lossy bool) {
	faults := slices.Concat(net.links, net.nodes, slices.Sorted(maps.Keys(net.groups)))
	var missed, transient int
	for i, fault := range faults {
		s := net.trial(b, net.withGroups(), lossy, i)
		if slices.Contains(net.nodes, fault) {
			s.crash(fault)
		}
		for _, link := range append(slices.Clone(net.groups[fault]), fault) {
			s.cut(link)
		}
		s.wait(settling)
		if open := s.suspects(); len(open) != 1 || !slices.Contains(open[0], fault) {
			missed++
			b.Logf("%s: %.300s", fault, strings.Join(s.open(), "\n"))
		} else if len(s.incidents) > 1 {
			transient++
		}
	}
	fmt.Printf("%s: %d links, %d nodes, %d risk groups: %d not named in one incident; %d had another that was merged into it\n",
		b.Name(), len(net.links), len(net.nodes), len(net.groups), missed, transient)
	if b.ReportMetric(float64(missed), "missed"); missed > 0 {
		b.Fail()
	}
}

// score counts groups of links that no path tells apart, over many trials.
type score struct {
	cut, named, right int
	// incidents counts causes, and sound those with a cut link among their suspects.
	incidents, sound int
}

func (sc *score) add(net *backbone, cuts []string, causes [][]string) {
	truth, named := net.groupsOf(cuts), net.groupsOf(slices.Concat(causes...))
	sc.cut, sc.named, sc.incidents = sc.cut+len(truth), sc.named+len(named), sc.incidents+len(causes)
	for group := range named {
		if truth[group] {
			sc.right++
		}
	}
	for _, suspects := range causes {
		if slices.ContainsFunc(slices.Collect(maps.Keys(net.groupsOf(suspects))), func(group string) bool { return truth[group] }) {
			sc.sound++
		}
	}
}

func (sc *score) recall() float64    { return float64(sc.right) / float64(sc.cut) }
func (sc *score) precision() float64 { return float64(sc.right) / float64(sc.named) }

func (sc *score) soundness() float64 { return float64(sc.sound) / float64(sc.incidents) }

func (sc *score) String() string {
	return fmt.Sprintf("recall %.3f, precision %.3f, sound causes %.3f", sc.recall(), sc.precision(), sc.soundness())
}

type scores struct{ greedy, untraced, traced score }

func tripleFaults(b *testing.B, net *backbone, lossy bool) *scores {
	all, traces := new(scores), 0
	random := rand.New(rand.NewPCG(5884, 0))
	for i := range tripleCuts {
		cuts := net.draw(random, 3)
		all.greedy.add(net, cuts, slices.Collect(slices.Chunk(net.greedy(cuts), 1)))
		for _, sc := range []*score{&all.untraced, &all.traced} {
			s := net.trial(b, net.intent, lossy, i)
			s.noTraces = sc == &all.untraced
			for _, link := range cuts {
				s.cut(link)
			}
			s.wait(settling)
			if sc.add(net, cuts, s.suspects()); !s.noTraces {
				traces += len(s.traces)
			}
		}
	}
	fmt.Printf("%s\n  greedy:   %v\n  untraced: %v\n  traced:   %v, with %.1f traces each\n", b.Name(), &all.greedy, &all.untraced, &all.traced, float64(traces)/tripleCuts)
	return all
}

// checkTargets holds causes against the baseline's until traces have run. An incident
// lists every link that would do as well, where the baseline guesses one of them.
func checkTargets(b *testing.B, s *scores) {
	for what, short := range map[string]bool{
		"untraced recall":    s.untraced.recall() < s.greedy.recall(),
		"untraced soundness": s.untraced.soundness() < s.greedy.soundness(),
		"traced recall":      s.traced.recall() < max(s.greedy.recall(), 0.99),
		"traced precision":   s.traced.precision() < max(s.greedy.precision(), 0.99),
	} {
		if short {
			b.Errorf("%s misses its target", what)
		}
	}
}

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
		for _, routing := range []string{"by-length", "by-hops"} {
			net := readBackbone(b, filepath.Join(os.Getenv("PATHPULSE_SHARED"), "topologies", name+".json"), routing == "by-length")
			for _, mail := range []string{"reliable", "lossy"} {
				b.Run(path.Join(name, routing, mail, "single"), func(b *testing.B) { singleFaults(b, net, mail == "lossy") })
				b.Run(path.Join(name, routing, mail, "triple"), func(b *testing.B) { tripleFaults(b, net, mail == "lossy") })
			}
		}
	}
}

// trial has all sessions up. If it is lossy, 2.5% of the events from then on are
// lost, and 2.5% are up to 2 s late.
func (net *backbone) trial(b *testing.B, intent string, lossy bool, seed int) *script {
	s := scriptOf(b, intent, net.metrics)
	s.wait(10 * sec)
	s.expectNone()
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

func (s *script) suspects() (byIncident [][]string) {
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

func (sc *score) String() string {
	return fmt.Sprintf("recall %.3f, precision %.3f, sound causes %.3f", sc.recall(), sc.precision(), float64(sc.sound)/float64(sc.incidents))
}

func tripleFaults(b *testing.B, net *backbone, lossy bool) {
	var greedy, untraced, traced score
	var traces int
	random := rand.New(rand.NewPCG(5884, 0))
	for i := range tripleCuts {
		cuts := net.draw(random, 3)
		greedy.add(net, cuts, slices.Collect(slices.Chunk(net.greedy(cuts), 1)))
		for _, sc := range []*score{&untraced, &traced} {
			s := net.trial(b, net.intent, lossy, i)
			s.noTraces = sc == &untraced
			for _, link := range cuts {
				s.cut(link)
			}
			s.wait(settling)
			was := *sc
			if sc.add(net, cuts, s.suspects()); sc == &traced {
				traces += len(s.traces)
				if os.Getenv("SHOW") != "" && (sc.right-was.right != sc.cut-was.cut || sc.right-was.right != sc.named-was.named) {
					fmt.Println(cuts, s.suspects(), s.traces)
				}
			}
		}
	}
	fmt.Printf("%s\n  greedy:   %v\n  untraced: %v\n  traced:   %v, with %.1f traces each\n", b.Name(), &greedy, &untraced, &traced, float64(traces)/tripleCuts)
	for what, short := range map[string]bool{
		"untraced recall":    untraced.recall() < greedy.recall(),
		"untraced precision": untraced.precision() < greedy.precision(),
		"traced recall":      traced.recall() < max(greedy.recall(), 0.99),
		"traced precision":   traced.precision() < max(greedy.precision(), 0.99),
	} {
		if short && !lossy {
			b.Errorf("%s misses its target", what)
		}
	}
}

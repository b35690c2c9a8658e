package monitor_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/testkit/netsim"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var (
	faultSeed = flag.Uint64("seed", 5880, "draws the faults of the seeded simulation")
	onlyFault = flag.Int("fault", -1, "runs only this fault of the seeded simulation, with a transcript")
)

const (
	// faultsPerRun follow each other in one network, under one controller.
	faultsPerRun = 20
	// The last router follows a change within a time that is drawn from between these.
	fastestIGP, slowestIGP = 50 * ms, 40 * sec
	// warmUp lets a new controller trace its LSPs.
	warmUp = 2 * time.Minute
	// aftermath is how long after a reconvergence all must be over.
	aftermath = 30 * sec
	// mostMeshNodes bounds the mesh, which is among every third router.
	mostMeshNodes = 17
)

// graph is a topology. Its routers are r0, r1 and so on.
type graph struct {
	name    string
	routers int
	edges   []edge
}

type edge struct{ a, z, metric int }

func (e edge) name() string { return fmt.Sprintf("r%d-r%d", e.a, e.z) }

// deployment says which routers have agents, and what the others do.
type deployment struct {
	name string
	// everywhere is false if only every third router has one.
	everywhere bool
	answerPing bool
}

var (
	agentsEverywhere = deployment{name: "every-router", everywhere: true}
	agentsAtTheEdge  = deployment{name: "every-third", answerPing: true}
	silentCore       = deployment{name: "every-third-silent"}
)

func (g graph) intent(d deployment) *yangtree.Node {
	var text strings.Builder
	var mesh []string
	text.WriteString("network:\n  profiles: [{name: default, interval: 300ms}]\n  nodes:\n")
	for i := range g.routers {
		fmt.Fprintf(&text, "    - name: r%d\n      addresses: [192.0.2.%d]\n", i, i+1)
		if d.everywhere || i%3 == 0 {
			fmt.Fprintf(&text, "      agent: 192.0.2.%d:9339\n", i+1)
		}
		if i%3 == 0 && len(mesh) < mostMeshNodes {
			mesh = append(mesh, fmt.Sprint("r", i))
		}
	}
	text.WriteString("  links:\n")
	for i, e := range g.edges {
		fmt.Fprintf(&text, "    - name: %s\n", e.name())
		fmt.Fprintf(&text, "      a: {node: r%d, interface: to-r%d, address: 198.18.%d.1}\n", e.a, e.z, i)
		fmt.Fprintf(&text, "      z: {node: r%d, interface: to-r%d, address: 198.18.%d.2}\n", e.z, e.a, i)
	}
	fmt.Fprintf(&text, "  meshes: [{name: m, nodes: [%s]}]\n", strings.Join(mesh, ", "))
	return must(parseIntent(g.name, []byte(text.String())))
}

// fault is what was done to the network, and when.
type fault struct {
	number int
	// what tells of it in words.
	what string
	// culprit is a link or a router. broken has it, and a router's links.
	culprit string
	broken  []string
	reboot  bool
	// It lasts from began to repaired. By over, the network has long been still, unless another fault has come.
	began, repaired, over time.Time
	// felt says that it dropped the packets of an LSP's session, and that one failed while it lasted.
	felt bool
}

// run is some faults, one after another, in one network.
type run struct {
	*moving
	graph graph
	// random draws what is done to the network. Its timers have their own.
	random *rand.Rand
	faults []*fault
	// failures has the times at which an LSP's session fell, or failed to come back.
	failures   []time.Time
	transcript *transcript
}

// newRun takes turns among the graphs, and between LDP and segment routing. The controller hangs off r0.
func newRun(t testing.TB, graphs []graph, d deployment, number int) *run {
	g := graphs[number%len(graphs)]
	r := &run{graph: g, random: rand.New(rand.NewPCG(*faultSeed, uint64(2*number)))}
	r.moving = newMoving(t, g.intent(d), rand.New(rand.NewPCG(*faultSeed, uint64(2*number+1))))
	r.s.unwatched = true
	r.SegmentRouting = number/len(graphs)%2 == 1
	r.Home = r.Router("r0")
	r.Failing = func() { r.failures = append(r.failures, r.Now()) }
	for _, e := range g.edges {
		r.Link(e.name()).SetMetric(e.metric)
	}
	for _, router := range r.Routers {
		router.AnswersPing = d.answerPing && router.Agent == nil
	}
	r.transcript = newTranscript(r.moving)
	return r
}

func (r *run) between(least, most time.Duration) time.Duration {
	return (least + time.Duration(r.random.Int64N(int64(most-least)+1))).Truncate(ms)
}

// drawConvergence sets how routers follow the next change, and returns when the last has at the latest.
func (r *run) drawConvergence() time.Duration {
	scale := time.Duration(float64(fastestIGP) * math.Pow(float64(slowestIGP/fastestIGP), r.random.Float64())).Truncate(ms)
	r.Convergence = func(*netsim.Router) time.Duration { return r.between(fastestIGP, scale) }
	return scale
}

// play does its faults. A quarter come soon after a change of metric, and a fifth soon after a repair.
func (r *run) play(first, count int) error {
	if err := r.start(); err != nil {
		return err
	}
	r.wait(warmUp)
	// unsettled is how long the network may yet take to follow the last change.
	var unsettled time.Duration
	for number := first; number < first+count; number++ {
		draw, context := r.random.IntN(100), ""
		if draw < 20 && number > first {
			context = ", soon after a repair"
		} else {
			r.wait(unsettled + aftermath)
		}
		r.transcript.follow(number == *onlyFault || number > first && number-1 == *onlyFault && context != "")
		if draw >= 50 {
			unsettled = r.changeMetric()
		}
		if draw >= 75 {
			context = ", soon after a change of metric"
		} else if draw >= 50 {
			r.wait(unsettled + aftermath)
		}
		if context != "" {
			r.wait(r.between(0, unsettled+2*sec))
		}
		unsettled = r.playFault(number, context)
	}
	r.wait(unsettled + aftermath)
	r.transcript.follow(false)
	return nil
}

// changeMetric gives a link from a fifth to five times its first metric.
func (r *run) changeMetric() (convergence time.Duration) {
	e := r.graph.edges[r.random.IntN(len(r.graph.edges))]
	metric := max(1, int(float64(e.metric)*math.Pow(5, 2*r.random.Float64()-1)))
	convergence = r.drawConvergence()
	r.transcript.say("WORLD: the metric of %s goes from %d to %d; converges within %v", e.name(), r.Link(e.name()).Metric(), metric, convergence)
	r.Link(e.name()).SetMetric(metric)
	return convergence
}

// playFault breaks something and repairs it. Four faults in five outlast the reconvergence by
// 10 s or more. The others take 2 to 10 s, whatever the IGP does.
func (r *run) playFault(number int, context string) (unsettled time.Duration) {
	f, breakIt, repair := r.drawFault()
	for len(r.faults) > 0 && f.culprit == r.faults[len(r.faults)-1].culprit { // That would be one fault that flaps.
		f, breakIt, repair = r.drawFault()
	}
	convergence := r.drawConvergence()
	lasting := convergence + r.between(10*sec, 30*sec)
	if r.random.IntN(5) == 0 {
		lasting = r.between(2*sec, 10*sec)
	}
	f.number, f.began = number, r.Now()
	f.what = fmt.Sprintf("%s: %s at %s for %v%s; converges within %v", r.describe(), f.what, clockTime(f.began), lasting, context, convergence)
	r.faults = append(r.faults, f)

	r.transcript.say("WORLD: fault %d, %s", number, f.what)
	drops, failures := r.drops(f), len(r.failures)
	breakIt()
	r.wait(lasting)
	f.felt = r.drops(f) > drops && len(r.failures) > failures

	// After a third of the repairs, LDP's labels follow the routes by up to 5 s.
	r.LabelDelay = 0
	if !r.SegmentRouting && r.random.IntN(3) == 0 {
		r.LabelDelay = r.between(0, 5*sec)
	}
	unsettled = max(r.drawConvergence()+r.LabelDelay, convergence-lasting)
	r.transcript.say("WORLD: %s is repaired; converges within %v, with labels %v late", f.culprit, unsettled, r.LabelDelay)
	repair()
	f.repaired, f.over = r.Now(), r.Now().Add(unsettled+aftermath)
	return unsettled
}

func (r *run) describe() string {
	if r.SegmentRouting {
		return r.graph.name + " with SR"
	}
	return r.graph.name + " with LDP"
}

// drawFault picks among all links and routers, the controller's own included.
func (r *run) drawFault() (f *fault, breakIt, repair func()) {
	link := r.Links[r.random.IntN(len(r.Links))]
	ofLink := func(how string) *fault {
		return &fault{what: link.Name + " " + how, culprit: link.Name, broken: []string{link.Name}}
	}
	draw := r.random.IntN(10)
	switch {
	case draw < 3:
		return ofLink("is cut"), func() { link.Cut() }, link.Heal
	case draw < 5:
		sender := link.Ends()[draw%2]
		return ofLink("is cut from " + sender.Name), func() { link.Cut(sender) }, link.Heal
	case draw < 8:
		return ofLink("is unplugged"), link.Unplug, link.Plug
	}
	router, takesCarriers := r.Routers[r.random.IntN(len(r.Routers))], draw%2 == 0
	f = &fault{what: router.Name + " reboots", culprit: router.Name, broken: []string{router.Name}, reboot: true}
	if takesCarriers {
		f.what += " with its carriers"
	}
	for _, l := range router.Links() {
		f.broken = append(f.broken, l.Name)
	}
	return f, func() { router.Crash(takesCarriers) }, router.Boot
}

func (r *run) drops(f *fault) (drops int) {
	for _, l := range r.Links {
		if slices.Contains(f.broken, l.Name) {
			drops += l.Drops
		}
	}
	return drops
}

// simulateFaults runs so many, or only the run that has the one which -fault names, and scores them.
func simulateFaults(t testing.TB, graphs []graph, d deployment, faults int) *tally {
	tallies := make([]tally, (faults+faultsPerRun-1)/faultsPerRun)
	var runs sync.WaitGroup
	cores := make(chan struct{}, runtime.GOMAXPROCS(0))
	for number := range tallies {
		if *onlyFault >= 0 && *onlyFault/faultsPerRun != number {
			continue
		}
		runs.Go(func() {
			cores <- struct{}{}
			defer func() { <-cores }()
			r, first := newRun(t, graphs, d, number), number*faultsPerRun
			if err := r.play(first, min(faultsPerRun, faults-first)); err != nil {
				t.Error(err)
				return
			}
			tallies[number] = r.score(d)
		})
	}
	runs.Wait()
	all := &tally{deployment: d}
	for _, part := range tallies {
		all.verdicts = append(all.verdicts, part.verdicts...)
		all.strays = append(all.strays, part.strays...)
	}
	return all
}

// ladder has two rows of six routers, rungs between them, and one diagonal. Many ways have equal costs.
var ladder = graph{name: "ladder", routers: 12, edges: []edge{
	{0, 1, 10}, {1, 2, 10}, {2, 3, 10}, {3, 4, 20}, {4, 5, 10},
	{7, 8, 10}, {8, 10, 10}, {10, 11, 15}, {11, 9, 10}, {9, 6, 10},
	{0, 7, 10}, {1, 8, 10}, {2, 10, 30}, {3, 11, 10}, {4, 9, 10}, {5, 6, 10},
	{2, 11, 20},
}}

func TestFaultsInANetworkThatMovesGetTheRightVerdict(t *testing.T) {
	t.Parallel()
	for _, d := range []deployment{agentsEverywhere, agentsAtTheEdge} {
		t.Run(d.name, func(t *testing.T) {
			t.Parallel()
			result := simulateFaults(t, []graph{ladder}, d, 60)
			result.print(t.Output())
			if d.everywhere {
				result.checkTargets(t)
				return
			}
			// A path feels a third of them, which is too few for a rate: allow for one that overlaps another.
			if unnamed := len(result.verdicts) - result.count(verdict.namesCulprit); unnamed > 1 || len(result.verdicts) < 15 {
				t.Errorf("%d of %d faults do not name their culprit", unnamed, len(result.verdicts))
			}
			if n := result.count(verdict.blamesOnlyHealthy); n > 0 {
				t.Errorf("%d faults end by blaming only healthy things", n)
			}
		})
	}
}

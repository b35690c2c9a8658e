package monitor_test

import (
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/kind/tree"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/registry"
	"github.com/pathpulse/pathpulse/controller/internal/replay"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/testkit/netsim"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	step = 20 * time.Millisecond
	ms   = time.Millisecond
	sec  = time.Second
)

// simulation runs a Monitor against a world, in virtual time.
type simulation struct {
	// behind says that events are waiting for the controller.
	behind bool

	*world
	t testing.TB
	// moving, if set, takes the place of the world.
	moving *moving
	// unwatched says that nobody subscribes to the state.
	unwatched bool

	intent    *yangtree.Node
	compiler  *compile.Compiler
	revision  uint64
	committed time.Time
	// unreachable holds the routers whose config cannot be pushed.
	unreachable map[string]bool

	monitor   *monitor.Monitor
	watch     *replay.Watch
	starts    int
	due       time.Time // the next tick
	mirror    *yangtree.Node
	notified  int
	incidents map[string]correlate.Incident
	// published has all that the monitor has told of incidents, in order.
	published []publication
	agenda    []*appointment

	// traces has every request so far, and tracing those that have yet to end.
	traces  []string
	tracing []tracing
	// noTraces makes each fail, and the routers in ignoresTraces answer none.
	noTraces      bool
	ignoresTraces map[string]bool
	addresses     map[string]netip.Addr
}

// publication is an incident as the monitor told of it at some time.
type publication struct {
	correlate.Incident
	at time.Time
	// revision says that only its times were corrected, which the webhooks are not told.
	revision bool
}

// appointment is something that is due at a time, and again after each period if it has one.
type appointment struct {
	due    time.Time
	period time.Duration
	do     func()
	done   bool
}

// epoch is when every simulation starts.
var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func parseIntent(name string, text []byte) (*yangtree.Node, error) {
	document, err := schema.Network().ParseFile(name, text)
	if err != nil {
		return nil, err
	}
	return document.Root, nil
}

func readTopology(name string) (*yangtree.Node, error) {
	file := filepath.Join("testdata", "topologies", name+".yaml")
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	return parseIntent(file, text)
}

// withEntry lays some fields, in YAML's flow style, over an entry of one of the intent's lists.
func withEntry(intent *yangtree.Node, list, name, fields string) (*yangtree.Node, error) {
	entry, err := parseIntent(name, fmt.Appendf(nil, "network: {%s: [{name: %q, %s}]}", list, name, fields))
	return yangtree.Merge(intent, entry), err
}

// newSimulation starts a controller and its agents. Links have the metric 1 unless they are given another.
func newSimulation(t testing.TB, intent *yangtree.Node, metrics map[string]float64) (*simulation, error) {
	s := newBareSimulation(t, intent)
	s.metrics = metrics
	return s, s.launch()
}

// newBareSimulation returns one that has yet to start.
func newBareSimulation(t testing.TB, intent *yangtree.Node) *simulation {
	s := &simulation{
		t: t, intent: intent, addresses: map[string]netip.Addr{}, incidents: map[string]correlate.Incident{},
		unreachable: map[string]bool{}, ignoresTraces: map[string]bool{},
	}
	s.world = &world{now: epoch, agents: map[string]*agent{}, lsps: map[string]*lspEnds{}, trees: map[string]*multicast{}, broken: map[network.Hop]bool{}}
	s.deliver = func(e bus.Event, current bool) {
		s.monitor.Event(e, current, s.now)
		s.due = s.now
	}
	return s
}

func (s *simulation) launch() error {
	s.startMonitor()
	if err := s.commit(s.intent); err != nil {
		return err
	}
	if _, bench := s.t.(*testing.B); !bench && !s.unwatched { // It would keep thousands of simulations.
		s.t.Cleanup(s.checkNotifications)
	}
	return nil
}

func (s *simulation) checkNotifications() {
	if !yangtree.Equal(s.mirror.Child("sessions"), s.monitor.State(nil).Child("sessions")) {
		s.t.Error("the notifications do not add up to the state")
	}
}

// steady returns a simulation of the core topology, once all is up.
func steady(t *testing.T) *simulation { return steadyWith(t, must(readTopology("core")), nil) }

func steadyWith(t testing.TB, intent *yangtree.Node, metrics map[string]float64) *simulation {
	s := must(newSimulation(t, intent, metrics))
	s.wait(10 * sec)
	s.expectOver(0)
	return s
}

func (s *simulation) restartController() {
	s.startMonitor()
	if err := s.commit(s.intent); err != nil {
		s.t.Fatal(err)
	}
}

func (s *simulation) startMonitor() {
	s.starts++
	s.watch = new(replay.Watch)
	s.compiler, s.mirror = registry.Kinds.NewCompiler(), schema.Network().Empty()
	s.monitor = registry.Kinds.NewMonitor(monitor.Config{
		Log:     slog.New(slog.NewTextHandler(s.t.Output(), nil)),
		Watched: func(yangtree.Path) bool { return !s.unwatched },
		Notify: func(at yangtree.Path, before, after *yangtree.Node) {
			if s.unwatched {
				return
			}
			if !yangtree.Equal(s.mirror.At(at), before) {
				s.t.Errorf("%v: a change was not notified", at)
			}
			s.notified++
			s.mirror = must(s.mirror.Put(at, after))
		},
		Record:    func(in correlate.Incident) { s.store(publication{Incident: in, at: s.now}) },
		Revise:    func(in correlate.Incident) { s.store(publication{Incident: in, at: s.now, revision: true}) },
		Replaying: func() bool { return s.watch.Owed() },
		Forget:    func(id string) { delete(s.incidents, id) },
		Trace:     s.startTrace,
	}, s.now)
	s.monitor.Lead(string(rune('A'+s.starts-1)), s.stored(), s.now)
	s.tracing = nil
	for _, a := range s.agents {
		a.known = false
	}
}

func (s *simulation) stored() []correlate.Incident { return slices.Collect(maps.Values(s.incidents)) }

func (s *simulation) store(p publication) {
	s.incidents[p.ID] = p.Incident
	s.published = append(s.published, p)
}

// findings has the agents' features, as a controller that has heard them before has kept them.
func (s *simulation) findings(intent *yangtree.Node) *intended.Findings {
	found := &intended.Findings{Nodes: map[string]intended.FoundNode{}}
	for node := range intent.Child("network").Child("nodes").Entries() {
		name, features := node.Child("name").Value(), s.features()
		if s.moving != nil {
			features = s.moving.featuresAt(name)
		}
		if features != nil {
			found.Nodes[name] = intended.FoundNode{Features: features}
		}
	}
	return found
}

// commit gives an intent to the monitor, and the config that follows from it to the world.
func (s *simulation) commit(root *yangtree.Node) error {
	change, err := s.compiler.PlanWith(root, s.findings(root))
	if err != nil {
		return err
	}
	s.intent = root
	s.compiler.Adopt(change)
	s.revision++
	s.committed = s.now
	s.monitor.Commit(&change.Change, s.revision, s.now)
	s.due = s.now

	s.hops = nil
	for link := range root.Child("network").Child("links").Entries() {
		name, a, z := link.Child("name").Value(), link.Child("a").Child("node").Value(), link.Child("z").Child("node").Value()
		s.hops = append(s.hops, network.Hop{Link: name, From: a, To: z}, network.Hop{Link: name, From: z, To: a})
	}
	if s.moving != nil {
		return s.moving.configure(change.Routers)
	}
	for name, n := range change.Nodes {
		if n != nil && len(n.Addresses) > 0 {
			s.addresses[name] = n.Addresses[0]
		}
	}
	for _, name := range slices.Sorted(maps.Keys(change.Routers)) {
		if s.agents[name] == nil {
			s.agents[name] = &agent{name: name, running: true, nextBeat: s.now.Add(time.Duration(len(s.agents)) * 2 * step)}
		}
		if s.watchesLinks {
			s.setLinkEnds(name, netsim.ReadLinks(change.Routers[name]))
		}
	}
	for id, entry := range change.Entries {
		if t, ok := entry.(*tree.Spec); ok {
			s.setTree(id.Name, s.grown(t))
		}
		if id.Kind != network.LSP {
			continue
		}
		name := id.Name
		p, _ := entry.(*lsp.Spec)
		switch l := s.lsps[name]; {
		case l != nil && (p == nil || p.AdminDown):
			s.remove(l.Egress, &l.out)
			s.remove(l.Ingress, &l.in)
			delete(s.lsps, name)
		case l == nil && p != nil && !p.AdminDown:
			s.lsps[name] = &lspEnds{Path: p.Path, Name: name, back: s.route(p.Egress, p.Ingress)}
		}
	}
	return nil
}

// wait lets time pass. The monitor ticks only when the controller's would.
func (s *simulation) wait(d time.Duration) {
	if s.moving != nil {
		s.moving.wait(d)
		return
	}
	for end := s.now.Add(d); s.now.Before(end); {
		s.now = s.now.Add(step)
		s.step()
		s.endTraces()
		for name, a := range s.agents {
			if a.running && a.nextBeat.Equal(s.now.Add(sec)) && !s.unreachable[name] {
				s.monitor.Synced(name, syncstate.Status{Revision: s.revision}, s.now)
			}
		}
		if !s.now.Before(s.due) {
			if s.behind {
				s.monitor.Behind(s.now)
			}
			s.due = s.monitor.Tick(s.now)
		}
		s.keepAppointments()
	}
}

// after has something done after a delay, and every has it done again and again.
func (s *simulation) after(delay time.Duration, do func()) {
	if delay == 0 {
		do()
		return
	}
	if s.moving != nil {
		s.moving.After(delay, do)
		return
	}
	s.agenda = append(s.agenda, &appointment{due: s.now.Add(delay), do: do})
}

func (s *simulation) every(period time.Duration, do func()) *appointment {
	a := &appointment{due: s.now.Add(period), period: period, do: do}
	s.agenda = append(s.agenda, a)
	return a
}

func (s *simulation) keepAppointments() {
	for _, a := range s.agenda {
		if !a.done && !a.due.After(s.now) {
			a.due = s.now.Add(a.period)
			a.done = a.period == 0
			a.do()
		}
	}
	s.agenda = slices.DeleteFunc(s.agenda, func(a *appointment) bool { return a.done })
}

// downPaths names the LSPs, pseudowires and tails that an incident has taken down.
func downPaths(in correlate.Incident) []string {
	impact := correlate.ImpactOf(in.Paths)
	paths := slices.Concat(impact.LSPs, impact.Pseudowires)
	for _, tree := range slices.Sorted(maps.Keys(impact.Trees)) {
		for _, node := range impact.Trees[tree] {
			paths = append(paths, tree+"@"+node)
		}
	}
	return paths
}

func describe(in correlate.Incident) string {
	text := fmt.Sprintf("%s %s %v: %s", in.ID, in.Kind, in.Suspects, strings.Join(downPaths(in), " "))
	if len(in.ReturnLost) > 0 {
		text += "; return lost: " + strings.Join(correlate.PathNames(in.ReturnLost), " ")
	}
	return text
}

// open describes the open incidents.
func (s *simulation) open() (got []string) {
	for _, id := range slices.Sorted(maps.Keys(s.incidents)) {
		if in := s.incidents[id]; in.Closed.IsZero() {
			got = append(got, describe(in))
		}
	}
	return got
}

// expect checks the open incidents.
func (s *simulation) expect(want ...string) {
	s.t.Helper()
	if got := s.open(); !slices.Equal(got, want) {
		s.fail("open incidents:\n  %s\nwant:\n  %s", strings.Join(got, "\n  "), strings.Join(want, "\n  "))
	}
}

// expectOver checks that no incident is open, and how many there have been.
func (s *simulation) expectOver(incidents int) {
	s.t.Helper()
	if s.expect(); len(s.incidents) != incidents {
		s.fail("there have been %d incidents, want %d", len(s.incidents), incidents)
	}
}

// expectUnchanged lets time pass, during which incidents may only close.
func (s *simulation) expectUnchanged(d time.Duration) {
	s.t.Helper()
	before, seen := maps.Clone(s.incidents), len(s.published)
	s.wait(d)
	for _, in := range s.published[seen:] {
		if describe(in.Incident) != describe(before[in.ID]) {
			s.fail("incident changed to %s", describe(in.Incident))
		}
	}
}

func (s *simulation) leaf(path string) string {
	return s.monitor.State(yangtree.MustPath(path)).At(yangtree.MustPath(path)).Value()
}

// expectLeaves checks pairs of a path under a prefix and its value.
func (s *simulation) expectLeaves(prefix string, pairs ...string) {
	s.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		if got := s.leaf(prefix + "/" + pair[0]); got != pair[1] {
			s.fail("%s/%s is %q, want %q", prefix, pair[0], got, pair[1])
		}
	}
}

func (s *simulation) fail(format string, args ...any) {
	s.t.Helper()
	for _, in := range s.published {
		s.t.Log(in.Status(), describe(in.Incident))
	}
	s.t.Fatalf(format, args...)
}

package monitor_test

import (
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/controller/internal/replay"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	step = 20 * time.Millisecond
	ms   = time.Millisecond
	sec  = time.Second
)

// script runs a Monitor against a world, in virtual time.
type script struct {
	// behind says that events are waiting for the controller.
	behind bool

	*world
	t testing.TB

	text     string // of the intent
	compiler *compile.Compiler
	revision uint64
	// unreachable holds the routers whose config cannot be pushed.
	unreachable map[string]bool

	monitor   *monitor.Monitor
	watch     *replay.Watch
	starts    int
	due       time.Time // the next tick
	mirror    *yangtree.Node
	notified  int
	incidents map[string]correlate.Incident
	records   []correlate.Incident

	// traces has every request so far, and tracing those that have yet to end.
	traces  []string
	tracing []tracing
	// noTraces makes each fail.
	noTraces  bool
	addresses map[string]netip.Addr
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// newScript starts a controller and its agents. The intent is that of
// testdata/network.yaml, with pairs of old and new text replaced.
func newScript(t *testing.T, replacements ...string) *script {
	return scriptFor(t, "testdata/network.yaml", replacements...)
}

func scriptFor(t *testing.T, file string, replacements ...string) *script {
	return scriptOf(t, string(must(os.ReadFile(file))), nil, replacements...)
}

func scriptOf(t testing.TB, intent string, metrics map[string]float64, replacements ...string) *script {
	s := &script{t: t, text: intent, addresses: map[string]netip.Addr{}, unreachable: map[string]bool{}, incidents: map[string]correlate.Incident{}}
	s.world = &world{now: time.Unix(1e9, 0), agents: map[string]*agent{}, lsps: map[string]*lsp{}, trees: map[string]*tree{}, broken: map[correlate.Hop]bool{}}
	s.metrics = metrics
	s.deliver = func(e bus.Event, current bool) {
		s.monitor.Event(e, current, s.now)
		s.due = s.now
	}
	s.restartController(replacements...)
	if _, bench := t.(*testing.B); bench { // It would keep thousands of scripts.
		return s
	}
	t.Cleanup(func() {
		if !yangtree.Equal(s.mirror.Child("sessions"), s.monitor.State(nil).Child("sessions")) {
			t.Error("the notifications do not add up to the state")
		}
	})
	return s
}

// steady is newScript, once all is up.
func steady(t *testing.T, replacements ...string) *script {
	s := newScript(t, replacements...)
	s.wait(10 * sec)
	s.expectNone()
	return s
}

func (s *script) restartController(replacements ...string) {
	s.starts++
	s.watch = new(replay.Watch)
	s.compiler, s.mirror = &compile.Compiler{}, schema.Network().Empty()
	s.monitor = monitor.New(monitor.Config{
		Log:     slog.New(slog.NewTextHandler(s.t.Output(), nil)),
		Watched: func(yangtree.Path) bool { return true },
		Notify: func(at yangtree.Path, before, after *yangtree.Node) {
			if !yangtree.Equal(s.mirror.At(at), before) {
				s.t.Errorf("%v: a change was not notified", at)
			}
			s.notified++
			s.mirror = must(s.mirror.Put(at, after))
		},
		Record:    func(in correlate.Incident) { s.incidents[in.ID], s.records = in, append(s.records, in) },
		Revise:    func(in correlate.Incident) { s.incidents[in.ID] = in },
		Replaying: func() bool { return s.watch.Owed() },
		Forget:    func(id string) { delete(s.incidents, id) },
		Trace:     s.startTrace,
	}, s.now)
	s.monitor.Lead(string(rune('A'+s.starts-1)), slices.Collect(maps.Values(s.incidents)), s.now)
	s.tracing = nil
	for _, a := range s.agents {
		a.known = false
	}
	s.commit(replacements...)
}

// commit changes the intent, by pairs of old and new text.
func (s *script) commit(replacements ...string) {
	s.text = strings.NewReplacer(replacements...).Replace(s.text)
	root := must(schema.Network().ParseFile("network.yaml", []byte(s.text))).Root
	change := must(s.compiler.Plan(root))
	s.compiler.Adopt(change)
	s.revision++
	s.monitor.Commit(change, s.revision, s.now)
	s.due = s.now

	s.hops = nil
	for link := range root.Child("network").Child("links").Entries() {
		name, a, z := link.Child("name").Value(), link.Child("a").Child("node").Value(), link.Child("z").Child("node").Value()
		s.hops = append(s.hops, correlate.Hop{Link: name, From: a, To: z}, correlate.Hop{Link: name, From: z, To: a})
	}
	for name, n := range change.Nodes {
		if n != nil && len(n.Addresses) > 0 {
			s.addresses[name] = n.Addresses[0]
		}
	}
	for name := range change.Routers {
		if s.agents[name] == nil {
			s.agents[name] = &agent{name: name, running: true, nextBeat: s.now.Add(time.Duration(len(s.agents)) * 2 * step)}
		}
	}
	for name, t := range change.Trees {
		s.setTree(name, t)
	}
	for name, p := range change.Paths {
		switch l := s.lsps[name]; {
		case l != nil && (p == nil || p.AdminDown):
			s.remove(l.Egress, &l.out)
			s.remove(l.Ingress, &l.in)
			delete(s.lsps, name)
		case l == nil && p != nil && !p.AdminDown:
			s.lsps[name] = &lsp{Path: p.Path, back: s.route(p.Egress, p.Ingress)}
		}
	}
}

// wait lets time pass. The monitor ticks only when the controller's would.
func (s *script) wait(d time.Duration) {
	for end := s.now.Add(d); s.now.Before(end); {
		s.now = s.now.Add(step)
		s.step()
		s.endTraces()
		for name, a := range s.agents {
			if a.running && a.nextBeat.Equal(s.now.Add(sec)) && !s.unreachable[name] {
				s.monitor.Synced(name, reconcile.Status{Revision: s.revision}, s.now)
			}
		}
		if !s.now.Before(s.due) {
			if s.behind {
				s.monitor.Behind(s.now)
			}
			s.due = s.monitor.Tick(s.now)
		}
	}
}

// retries sets how long after a heal each of some sessions returns.
func (s *script) retries(after map[string]time.Duration) {
	for name, d := range after {
		s.lsps[name].retry = d
	}
}

func describe(in correlate.Incident) string {
	impact := correlate.ImpactOf(in.Paths)
	paths := slices.Concat(impact.LSPs, impact.Pseudowires)
	for _, tree := range slices.Sorted(maps.Keys(impact.Trees)) {
		for _, node := range impact.Trees[tree] {
			paths = append(paths, tree+"@"+node)
		}
	}
	text := fmt.Sprintf("%s %s %v: %s", in.ID, in.Kind, in.Suspects, strings.Join(paths, " "))
	if len(in.ReturnLost) > 0 {
		text += "; return lost: " + strings.Join(in.ReturnLost, " ")
	}
	return text
}

// open describes the open incidents.
func (s *script) open() (got []string) {
	for _, id := range slices.Sorted(maps.Keys(s.incidents)) {
		if in := s.incidents[id]; in.Closed.IsZero() {
			got = append(got, describe(in))
		}
	}
	return got
}

// expect checks the open incidents.
func (s *script) expect(want ...string) {
	s.t.Helper()
	if got := s.open(); !slices.Equal(got, want) {
		s.fail("open incidents:\n  %s\nwant:\n  %s", strings.Join(got, "\n  "), strings.Join(want, "\n  "))
	}
}

// expectOver checks that no incident is open, and how many there have been.
func (s *script) expectOver(incidents int) {
	s.t.Helper()
	if s.expect(); len(s.incidents) != incidents {
		s.fail("there have been %d incidents, want %d", len(s.incidents), incidents)
	}
}

func (s *script) expectNone() {
	s.t.Helper()
	s.expectOver(0)
}

// expectUnchanged lets time pass, during which incidents may only close.
func (s *script) expectUnchanged(d time.Duration) {
	s.t.Helper()
	before, seen := maps.Clone(s.incidents), len(s.records)
	s.wait(d)
	for _, in := range s.records[seen:] {
		if describe(in) != describe(before[in.ID]) {
			s.fail("incident changed to %s", describe(in))
		}
	}
}

func (s *script) expectSummary(id, want string) {
	s.t.Helper()
	if got := s.leaf("/network/incidents[id=" + id + "]/summary"); !strings.Contains(got, want) {
		s.fail("summary %q, want %q", got, want)
	}
}

func (s *script) leaf(path string) string {
	return s.monitor.State(yangtree.MustPath(path)).At(yangtree.MustPath(path)).Value()
}

// expectLeaves checks pairs of a path under a prefix and its value.
func (s *script) expectLeaves(prefix string, pairs ...string) {
	s.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		if got := s.leaf(prefix + "/" + pair[0]); got != pair[1] {
			s.fail("%s/%s is %q, want %q", prefix, pair[0], got, pair[1])
		}
	}
}

func (s *script) fail(format string, args ...any) {
	s.t.Helper()
	for _, in := range s.records {
		s.t.Log(in.Status(), describe(in))
	}
	s.t.Fatalf(format, args...)
}

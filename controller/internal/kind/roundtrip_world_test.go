package kind_test

import (
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/registry"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/testkit/srsim"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	step = 20 * time.Millisecond
	sec  = time.Second
	// The sessions have the default timers.
	interval, detection = 300 * time.Millisecond, 900 * time.Millisecond
	// A session that is down sends once a second, and one that is new says after a while that it gets no answer.
	slowInterval, startingFor = sec, 4 * sec
)

var newFeatures = []bus.Feature{bus.SBFD, bus.Loops}

// world is a controller, and agents that send S-BFD and loops through a network as their config says, in virtual time.
type world struct {
	*srsim.Network
	t      *testing.T
	now    time.Time
	random *rand.Rand

	intent    *yangtree.Node
	compiler  *compile.Compiler
	monitor   *monitor.Monitor
	revision  uint64
	starts    int
	due       time.Time
	incidents map[string]correlate.Incident
	published []correlate.Incident

	agents map[string]*agent
	// noReflector has the routers without an agent that do not answer S-BFD.
	noReflector map[string]bool
	// loss and delay are those of each hop.
	loss  map[network.Hop]float64
	delay map[network.Hop]time.Duration
}

type agent struct {
	name     string
	features []bus.Feature
	boots    int
	running  bool
	// known says that the controller has had its snapshot.
	known    bool
	nextBeat time.Time
	sessions []*session
	seq      uint64
	carrier  map[string]bool
}

type session struct {
	bus.Session
	entry                    *yangtree.Node
	created, heard, nextSend time.Time
	counts                   bus.Loss
	// way and whole are as the network had them in a version.
	way     []network.Hop
	whole   bool
	version int
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (w *world) loopback(node string) netip.Addr {
	return netip.AddrFrom4([4]byte{192, 0, 2, byte(100 + w.NodeSID(node))})
}

func (w *world) endAddress(link int, node string) netip.Addr {
	if w.Links[link].A == node {
		return netip.AddrFrom4([4]byte{198, 18, byte(link), 1})
	}
	return netip.AddrFrom4([4]byte{198, 18, byte(link), 2})
}

// topology writes the network as an intent, with all its SIDs.
func (w *world) topology() string {
	var text strings.Builder
	text.WriteString("network:\n  nodes:\n")
	for _, name := range append(slices.Clone(w.Routers), srsim.Server) {
		fmt.Fprintf(&text, "    - {name: %s, addresses: [%v]", name, w.loopback(name))
		if name != srsim.Server {
			fmt.Fprintf(&text, ", node-sid: %d, srgb: %v", w.NodeSID(name), w.SRGB(name))
		}
		if w.agents[name] != nil {
			fmt.Fprintf(&text, ", agent: %q", name+".example:9339")
		}
		text.WriteString("}\n")
	}
	text.WriteString("  links:\n")
	for i, l := range w.Links {
		end := func(node string) string {
			return fmt.Sprintf("{node: %s, address: %v, adjacency-sid: %v}", node, w.endAddress(i, node), w.AdjacencySID(i, node))
		}
		fmt.Fprintf(&text, "    - {name: %s, a: %s, z: %s}\n", l.Name, end(l.A), end(l.Z))
	}
	return text.String()
}

// newWorld returns one with an agent on the server and on some routers, and no intent yet.
func newWorld(t *testing.T, n *srsim.Network, agents ...string) *world {
	w := &world{
		Network: n, t: t, now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), random: rand.New(rand.NewPCG(8403, 0)),
		incidents: map[string]correlate.Incident{}, agents: map[string]*agent{}, noReflector: map[string]bool{},
		loss: map[network.Hop]float64{}, delay: map[network.Hop]time.Duration{},
	}
	for _, name := range append(agents, srsim.Server) {
		w.agents[name] = &agent{name: name, features: newFeatures, running: true}
	}
	w.intent = must(schema.Network().ParseFile("topology", []byte(w.topology()))).Root
	w.startController()
	return w
}

func (w *world) startController() {
	w.starts++
	store := func(in correlate.Incident) { w.incidents[in.ID], w.published = in, append(w.published, in) }
	w.compiler = registry.Kinds.NewCompiler()
	w.monitor = registry.Kinds.NewMonitor(monitor.Config{
		Log:     slog.New(slog.NewTextHandler(w.t.Output(), nil)),
		Watched: func(yangtree.Path) bool { return false },
		Notify:  func(yangtree.Path, *yangtree.Node, *yangtree.Node) {},
		Record:  store, Revise: store, Forget: func(string) {},
	}, w.now)
	w.monitor.Lead(string(rune('A'+w.starts-1)), slices.Collect(maps.Values(w.incidents)), w.now)
	for _, a := range w.agents {
		a.known = false
	}
	w.commit(w.intent)
}

// with returns the intent with some YAML, in flow style, laid over /network.
func (w *world) with(more string) *yangtree.Node {
	return yangtree.Merge(w.intent, must(schema.Network().ParseFile("change", []byte("network: {"+more+"}"))).Root)
}

func (w *world) apply(more string) {
	w.t.Helper()
	w.commit(w.with(more))
}

// steady applies some intent, and waits until all is up.
func (w *world) steady(more string) *world {
	w.t.Helper()
	w.apply(more)
	w.wait(15 * sec)
	w.expect()
	return w
}

func (w *world) commit(root *yangtree.Node) {
	w.t.Helper()
	found := &intended.Findings{Nodes: map[string]intended.FoundNode{}}
	for name, a := range w.agents {
		found.Nodes[name] = intended.FoundNode{Features: a.features}
	}
	change, err := w.compiler.PlanWith(root, found)
	if err != nil {
		w.t.Fatal(err)
	}
	w.compiler.Adopt(change)
	if holds := w.compiler.Holds(); len(holds) > 0 {
		w.t.Fatal(holds)
	}
	w.intent, w.due = root, w.now
	w.revision++
	w.monitor.Commit(&change.Change, w.revision, w.now)
	for _, a := range w.agents {
		w.configure(a)
	}
}

// configure gives an agent the sessions of its config. One whose entry has changed starts anew.
func (w *world) configure(a *agent) {
	config := w.compiler.Routers()[a.name]
	if err := yangtree.Validate(nil, config); err != nil {
		w.t.Fatal(err)
	}
	old := a.sessions
	a.sessions = nil
	for _, list := range []struct {
		name string
		kind bus.Kind
	}{{"sbfd-session", bus.SBFDInitiator}, {"loop-session", bus.Loop}} {
		for entry := range config.At(compile.MPLSPath()).Child(list.name).Entries() {
			if i := slices.IndexFunc(old, func(s *session) bool { return yangtree.Equal(s.entry, entry) }); i >= 0 {
				a.sessions, old = append(a.sessions, old[i]), slices.Delete(old, i, i+1)
				continue
			}
			s := &session{Session: bus.Session{Kind: list.kind, Name: entry.Child("name").Value()}, entry: entry, created: w.now, counts: bus.Loss{Run: 1}}
			a.sessions = append(a.sessions, s)
		}
	}
	for _, s := range old {
		w.emit(a, bus.Event{Type: bus.Removed, Kind: s.Kind, Name: s.Name})
	}
}

func (w *world) emit(a *agent, e bus.Event) {
	if a.running && a.known {
		e.Node, e.BootID = a.name, fmt.Sprint(a.boots)
		w.monitor.Event(e, true, w.now)
		w.due = w.now
	}
}

func (w *world) restart(name string) {
	a := w.agents[name]
	*a = agent{name: name, features: a.features, boots: a.boots + 1, running: true}
	w.configure(a)
}

func (w *world) wait(d time.Duration) {
	names := slices.Sorted(maps.Keys(w.agents))
	for end := w.now.Add(d); w.now.Before(end); {
		w.now = w.now.Add(step)
		for _, name := range names {
			if a := w.agents[name]; a.running {
				for _, s := range a.sessions {
					w.advance(a, s)
				}
				w.beat(a)
			}
		}
		if !w.now.Before(w.due) {
			w.due = w.monitor.Tick(w.now)
		}
	}
}

func (w *world) beat(a *agent) {
	if w.now.Before(a.nextBeat) {
		return
	}
	a.nextBeat, w.due = w.now.Add(sec), w.now
	w.monitor.Event(bus.Event{Type: bus.Heartbeat, Node: a.name, BootID: fmt.Sprint(a.boots), Features: a.features, Carrier: a.carrier}, a.known, w.now)
	if !a.known {
		snapshot := bus.Event{Type: bus.Snapshot}
		for _, s := range a.sessions {
			snapshot.Sessions = append(snapshot.Sessions, s.Session)
		}
		a.known = true
		w.emit(a, snapshot)
	}
	w.monitor.Synced(a.name, syncstate.Status{Revision: w.revision}, w.now)
	if len(w.loss)+len(w.delay) > 0 {
		w.measure(a)
	}
}

func (w *world) measure(a *agent) {
	a.seq++
	message := &bus.Measurements{Node: a.name, BootID: fmt.Sprint(a.boots), Seq: a.seq, Uptime: w.now.UnixMilli()}
	for _, s := range a.sessions {
		delay := time.Duration(len(s.way)) * time.Millisecond
		for _, hop := range s.way {
			delay += w.delay[hop]
		}
		message.Ends = append(message.Ends, bus.Measurement{
			Kind: s.Kind, Name: s.Name, RoundTrip: true, Loss: s.counts, Delay: bus.Delay{Probes: 9, RoundTrip: uint32(delay.Microseconds()), Variation: 50},
		})
	}
	w.monitor.Measurements(message, w.now)
}

func (w *world) advance(a *agent, s *session) {
	if s.State == "" {
		w.set(a, s, bus.Down, bus.Starting)
	}
	if !w.now.Before(s.nextSend) {
		w.send(a, s)
	}
	switch {
	case s.State == bus.Up && w.now.Sub(s.heard) >= detection:
		s.DownCount++
		w.set(a, s, bus.Down, bus.Timeout)
	case s.Reason == bus.Starting && w.now.Sub(s.created) >= startingFor:
		w.set(a, s, bus.Down, bus.NoAnswer)
	}
}

func (w *world) send(a *agent, s *session) {
	if s.way == nil || s.version != w.Version {
		s.way, s.whole = w.follow(a, s)
		s.version = w.Version
	}
	cameBack := s.whole && (s.Kind == bus.Loop || w.reflects(s))
	lost := cameBack && len(w.loss) > 0 && slices.ContainsFunc(s.way, func(hop network.Hop) bool { return w.random.Float64() < w.loss[hop] })
	switch {
	case lost:
		s.counts.Lost++
	case cameBack:
		s.counts.Received++
		s.heard = w.now
		if ttl := uint8(255 - len(s.way)); s.State != bus.Up || ttl != s.ArrivalTTL {
			s.ArrivalTTL = ttl
			w.set(a, s, bus.Up, "")
		}
	}
	pause := interval
	if s.State != bus.Up {
		pause = slowInterval
	}
	s.nextSend = w.now.Add(pause*3/4 + time.Duration(w.random.Int64N(int64(pause/4-step))))
}

// follow sends a session's packet along its labels, and has it routed back from where they end.
func (w *world) follow(a *agent, s *session) (way []network.Hop, whole bool) {
	nextHop := netip.MustParseAddr(s.entry.Child("next-hop").Value())
	link := w.Links[nextHop.As4()[2]].Name
	first := w.Leaving(a.name)[slices.IndexFunc(w.Leaving(a.name), func(hop network.Hop) bool { return hop.Link == link })]
	return w.Loop(first, must(mpls.ParseStack(s.entry.Child("labels").Value(), false)), s.Name)
}

// reflects reports whether the router that has a session's discriminator answers it.
func (w *world) reflects(s *session) bool {
	discriminator := s.entry.Child("remote-discriminator").Value()
	router := w.Routers[compile.Number(s.entry.Child("remote-discriminator"))%256-101]
	a := w.agents[router]
	if a == nil {
		return !w.noReflector[router]
	}
	reflector := w.compiler.Routers()[router].At(compile.BFDPath()).Child("reflector")
	return a.running && slices.Contains(reflector.Child("discriminators").Values(), discriminator) &&
		slices.Contains(reflector.Child("allow-from").Values(), s.entry.Child("source-addr").Value()+"/32")
}

func (w *world) set(a *agent, s *session, state bus.State, reason bus.Reason) {
	s.State, s.Reason = state, reason
	w.emit(a, bus.Event{Type: bus.Changed, Session: new(s.Session)})
}

// lsp returns an entry of lsps that takes some links from the server, by their adjacency SIDs.
func (w *world) lsp(name, probe string, links ...string) string {
	at := srsim.Server
	var labels mpls.Stack
	for i, link := range links {
		index := slices.IndexFunc(w.Links, func(l srsim.Link) bool { return l.Name == link })
		if i > 0 {
			labels = append(labels, w.AdjacencySID(index, at))
		}
		if l := w.Links[index]; l.A == at {
			at = l.Z
		} else {
			at = l.A
		}
	}
	return fmt.Sprintf("{name: %s, from: %s, to: %s, probe: %s, labels: %q, hops: [%s]}", name, srsim.Server, at, probe, labels.String(), strings.Join(links, ", "))
}

func brief(in correlate.Incident) string {
	return strings.Join(append([]string{string(in.Kind)}, in.Suspects...), " ")
}

func (w *world) open() (open []correlate.Incident) {
	for _, id := range slices.Sorted(maps.Keys(w.incidents)) {
		if in := w.incidents[id]; in.Closed.IsZero() {
			open = append(open, in)
		}
	}
	return open
}

// expect checks the kind and the suspects of each open incident.
func (w *world) expect(want ...string) {
	w.t.Helper()
	var got []string
	for _, in := range w.open() {
		got = append(got, brief(in))
	}
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		w.fail("the open incidents are %q, want %q", got, want)
	}
}

// expectOnly checks that all that has been published since the last call is one incident, in some of these forms.
func (w *world) expectOnly(allowed ...string) {
	w.t.Helper()
	ids := map[string]bool{}
	for _, in := range w.published {
		if ids[in.ID] = true; !slices.Contains(allowed, brief(in)) || len(ids) > 1 {
			w.fail("%s was published as %q, want only %q", in.ID, brief(in), allowed)
		}
	}
	w.published = nil
}

// expectWords checks the summary of the one open incident.
func (w *world) expectWords(words ...string) {
	w.t.Helper()
	for _, want := range words {
		if open := w.open(); len(open) != 1 || !strings.Contains(open[0].Summary, want) {
			w.fail("there is not just one open incident, which says %q", want)
		}
	}
}

func (w *world) leaf(path string) string {
	at := yangtree.MustPath("/network/" + path)
	return w.monitor.MeasuredState(at).At(at).Value()
}

// expectLeaves checks pairs of a path under /network and a part of its value. An empty one stands for no leaf.
func (w *world) expectLeaves(pairs ...string) {
	w.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		if got := w.leaf(pair[0]); !strings.Contains(got, pair[1]) || pair[1] == "" && got != "" {
			w.fail("%s is %q, want %q", pair[0], got, pair[1])
		}
	}
}

func (w *world) fail(format string, args ...any) {
	w.t.Helper()
	for _, in := range w.published[max(0, len(w.published)-12):] {
		w.t.Log(in.ID, in.Status(), brief(in), "|", in.Summary)
	}
	w.t.Fatalf(format, args...)
}

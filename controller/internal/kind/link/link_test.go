package link_test

import (
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/controller/internal/registry"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const intent = `network:
  key-chains: [{name: k, keys: [{id: 1, algorithm: sha-1, secret: s}]}]
  profiles:
    - {name: default, interval: 50ms, multiplier: 2, authentication: {key-chain: k}}
    - {name: slow, interval: 1s, multiplier: 5}
  nodes: [{name: a, agent: "a:1"}, {name: b, agent: "b:1"}, {name: old, agent: "old:1"}, {name: bare}, {name: bare2}]
  links:
    - {name: ab, a: {node: a, interface: eth1}, z: {node: b, interface: eth2}}
    - {name: slow, profile: slow, a: {node: a, interface: eth3}, z: {node: b, interface: eth3}}
    - {name: unwanted, monitored: false, a: {node: a, interface: eth4}, z: {node: b, interface: eth4}}
    - {name: unnamed, a: {node: a, interface: eth5}, z: {node: b}}
    - {name: to-old, a: {node: a, interface: eth6}, z: {node: old, interface: eth1, address: 198.51.100.6}}
    - {name: echoed, a: {node: bare, address: 198.51.100.7}, z: {node: a, interface: eth7}}
    - {name: unnumbered, a: {node: a, interface: eth8}, z: {node: bare}}
    - {name: beyond, a: {node: bare, interface: eth1}, z: {node: bare2, interface: eth1}}
`

// bench is a compiler and a monitor, with the test as the agents.
type bench struct {
	*testing.T
	compiler *compile.Compiler
	monitor  *monitor.Monitor
	now      time.Time
}

func newBench(t *testing.T) *bench {
	b := &bench{T: t, compiler: registry.Kinds.NewCompiler(), now: time.Unix(1e9, 0)}
	b.monitor = registry.Kinds.NewMonitor(monitor.Config{
		Notify:  func(yangtree.Path, *yangtree.Node, *yangtree.Node) {},
		Watched: func(yangtree.Path) bool { return false },
		Record:  func(correlate.Incident) {},
		Log:     slog.New(slog.DiscardHandler),
	}, b.now)
	b.commit(intent, "a", "b")
	b.heartbeat("a", true)
	b.heartbeat("b", true)
	return b
}

// commit returns the names of the links that were derived anew.
func (b *bench) commit(text string, upgraded ...string) (derived []string) {
	b.Helper()
	document, err := schema.Network().ParseFile("intent", []byte(text))
	if err != nil {
		b.Fatal(err)
	}
	found := &intended.Findings{Nodes: map[string]intended.FoundNode{}}
	for _, node := range upgraded {
		found.Nodes[node] = intended.FoundNode{Features: []bus.Feature{bus.LinkSessions}}
	}
	change, err := b.compiler.PlanWith(document.Root, found)
	if err != nil {
		b.Fatal(err)
	}
	if change.Paths() != 0 {
		b.Errorf("the commit counts %d paths", change.Paths())
	}
	b.compiler.Adopt(change)
	b.monitor.Commit(&change.Change, 1, b.now)
	for id := range change.Entries {
		derived = append(derived, id.Name)
	}
	slices.Sort(derived)
	return derived
}

func (b *bench) heartbeat(node string, carrier bool) {
	b.monitor.Event(bus.Event{Type: bus.Heartbeat, Node: node, BootID: "1", Carrier: map[string]bool{"eth1": carrier, "eth6": true, "eth7": true}}, true, b.now)
}

func (b *bench) report(node, link string, s bus.Session) {
	s.Kind, s.Name = bus.LinkEnd, link
	b.monitor.Event(bus.Event{Type: bus.Changed, Node: node, Session: &s}, true, b.now)
}

func (b *bench) state(link string) *yangtree.Node {
	at := view.Entry("links", link).Child("state")
	return b.monitor.State(at).At(at)
}

// wantState takes watched-by, status and failed-direction, and words of the detail.
func (b *bench) wantState(link, want, detail string) {
	b.Helper()
	s := b.state(link)
	got := strings.TrimSpace(s.Child("watched-by").Value() + " " + s.Child("status").Value() + " " + s.Child("failed-direction").Value())
	if got != want || !strings.Contains(s.Child("detail").Value(), detail) {
		b.Errorf("%s is %s, want %q with %q", link, s.JSON(false), want, detail)
	}
}

// entries returns the values of each of a router's links.
func (b *bench) entries(node string) map[string]string {
	all := map[string]string{}
	for entry := range b.compiler.Routers()[node].At(compile.BFDPath()).Child("link").Entries() {
		var leaves []string
		for _, leaf := range []string{"interface", "neighbour", "echo", "desired-min-tx-interval", "local-multiplier"} {
			leaves = append(leaves, entry.Child(leaf).Value())
		}
		leaves = append(leaves, entry.Child("authentication").Child("key-chain").Value())
		all[entry.Child("name").Value()] = strings.Join(strings.Fields(strings.Join(leaves, " ")), " ")
	}
	return all
}

func TestEachLinkIsWatchedByTheBestMeansThatItsEndsHave(t *testing.T) {
	b := newBench(t)
	const keys = schema.ControllerPrefix + "k"
	for node, want := range map[string]map[string]string{
		"a": {"ab": "eth1 50000 2 " + keys, "slow": "eth3 1000000 5", "echoed": "eth7 198.51.100.7 true 300000 3"},
		"b": {"ab": "eth2 50000 2 " + keys, "slow": "eth3 1000000 5"},
	} {
		if got := b.entries(node); !maps.Equal(got, want) {
			t.Errorf("%s gets %q, want %q", node, got, want)
		}
	}
	if config := b.compiler.Routers()["old"]; !yangtree.Equal(config, schema.Router().Empty()) {
		t.Errorf("an agent without the feature gets:\n%s", config.YAML())
	}
	b.wantState("ab", "bfd starting", "")
	b.wantState("unwanted", "none", "monitored: false")
	b.wantState("unnamed", "carrier stale", "its interface at b is not known")
	b.wantState("to-old", "carrier up", "the agent of old")
	b.wantState("unnumbered", "carrier stale", "its address on the link is not known")
	b.wantState("beyond", "none", "neither end has an agent")
}

func TestOnlyTheLinksThatAChangeConcernsAreDerived(t *testing.T) {
	b := newBench(t)
	if got := b.commit(intent, "a", "b", "old"); !slices.Equal(got, []string{"to-old"}) || b.entries("old")["to-old"] == "" {
		t.Errorf("an upgrade derives %q, and its agent gets %q", got, b.entries("old"))
	}
	if got := b.commit(strings.Replace(intent, "interval: 1s", "interval: 2s", 1), "a", "b", "old"); !slices.Equal(got, []string{"slow"}) {
		t.Errorf("a change of a profile derives %q", got)
	}
	b.commit(strings.Replace(intent, "{name: ab,", "{name: ab, monitored: false,", 1), "a", "b")
	if got := b.entries("b"); len(got) != 1 || len(b.entries("old")) != 0 {
		t.Errorf("b still gets %q, and old %q", got, b.entries("old"))
	}
	b.wantState("ab", "none", "")
}

var (
	up       = bus.Session{State: bus.Up}
	timedOut = bus.Session{State: bus.Down, Reason: bus.Timeout, DownCount: 1}
	unheard  = bus.Session{State: bus.Down, Reason: bus.NoAnswer}
	told     = bus.Session{State: bus.Init, Reason: bus.PeerDown, RemoteDiagnostic: "control-expiry", RemoteDiscriminator: 1, DownCount: 1}
	muted    = bus.Session{State: bus.Down, Reason: bus.CannotSend, RemoteDiscriminator: 1}
	left     = bus.Session{State: bus.Down, Reason: bus.PeerAdminDown}
)

func TestTheEndsSayWhichWayALinkHasFailed(t *testing.T) {
	for name, c := range map[string]struct {
		a, z bus.Session
		want string
	}{
		"z times out":                   {told, timedOut, "bfd down forward"},
		"a times out":                   {timedOut, told, "bfd down return"},
		"both time out":                 {timedOut, timedOut, "bfd down both"},
		"z has yet to report":           {told, up, "bfd down forward"},
		"a cannot send":                 {muted, timedOut, "bfd down forward"},
		"it broke while z was away":     {left, unheard, "bfd down both"},
		"z has disabled its end, truly": {left, bus.Session{State: bus.AdminDown, Reason: bus.Disabled}, "bfd admin-down"},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			both := func(a, z bus.Session) {
				b.report("a", "ab", a)
				b.report("b", "ab", z)
			}
			both(up, up)
			both(c.a, c.z)
			b.wantState("ab", c.want, "a: ")
			both(up, up)
			b.wantState("ab", "bfd up", "")
		})
	}
}

func TestALostCarrierIsDownBeforeTheSessionIs(t *testing.T) {
	b := newBench(t)
	b.report("a", "ab", up)
	b.report("b", "ab", up)
	since := b.state("ab").Child("since").Value()
	b.now = b.now.Add(time.Second)
	b.heartbeat("a", false)
	b.wantState("ab", "bfd down both", "a: interface eth1 is down")
	if s := b.state("ab"); s.Child("carrier").Value() != "down" || s.Child("since").Value() == since {
		t.Errorf("the state is %s", s.JSON(false))
	}
}

func TestAnInterfaceThatCannotCarryASessionLeavesTheLinkToItsCarrier(t *testing.T) {
	b := newBench(t)
	b.report("b", "ab", unheard)
	b.report("a", "ab", bus.Session{State: bus.Down, Reason: bus.CannotSend, Detail: "it carries only IP"})
	b.wantState("ab", "carrier up", "a: it carries only IP")
	b.report("a", "ab", unheard)
	b.wantState("ab", "bfd down both", "")
}

func TestAnEchoCountsOnlyOnceItHasComeBack(t *testing.T) {
	b := newBench(t)
	listed := func() bool {
		return strings.Contains(string(b.monitor.State(view.Sessions).At(view.Sessions).JSON(false)), `"echoed"`)
	}
	b.report("a", "echoed", unheard)
	b.wantState("echoed", "carrier up", "bare has no agent, and has never returned an echo")
	if listed() {
		t.Error("a session that never came up is listed")
	}
	b.report("a", "echoed", up)
	b.wantState("echoed", "echo up", "")
	b.report("a", "echoed", timedOut)
	b.wantState("echoed", "echo down unknown", "a: ")
	b.report("a", "echoed", unheard) // Its agent has restarted.
	b.wantState("echoed", "echo down unknown", "a: ")
	if !listed() {
		t.Error("a session that has failed is not listed")
	}
}

package registry_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind"
	"github.com/pathpulse/pathpulse/controller/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/registry"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// The toy kind watches each link that is described as "toy" with a single-hop session of the
// link's name. It borrows the intent's links, so that it needs no YANG of its own, and it uses
// nothing but what other packages export.
const toy network.Kind = "toy"

var toyKind = kind.Kind{
	Compiler: func() compile.Kind { return toyCompiler{} },
	Monitor: monitor.Kind{Name: toy, Sessions: []bus.Kind{bus.IPSingleHop}, New: func(parts monitor.Parts) paths.Kind {
		return &toyWatcher{paths.ByName{Table: parts.Paths, Kind: toy}}
	}},
}

type toyCompiler struct{}

func (toyCompiler) NodeLeaves() []string { return nil }

func (toyCompiler) Plan(p *compile.Plan) compile.Steps {
	return compile.Steps{Derive: func() {
		for r, entry := range p.Changed("links") {
			id := network.PathID{Kind: toy, Name: r.Name}
			if entry.Child("description").Value() != "toy" {
				p.Derive(r, nil)
				p.Monitor(id, nil)
				continue
			}
			link, _ := p.Link(r.Name)
			hop := link.Hops()[0]
			p.Derive(r, &compile.Footprint{Claims: []compile.Claim{{Node: hop.From, What: "the toy session"}}})
			p.Monitor(id, &intended.Path{ID: id, Ingress: hop.From, Egress: hop.To, Hops: []network.Hop{hop}, Detection: time.Second})
		}
	}}
}

type toyWatcher struct{ paths.ByName }

type toyPath struct {
	paths.Path
	table *paths.Table
}

func (w *toyWatcher) Set(name string, entry intended.Entry, now time.Time) {
	if old := paths.Find[*toyPath](w.Table, network.PathID{Kind: toy, Name: name}); old != nil {
		w.Table.Remove(&old.Path)
	}
	if spec, ok := entry.(*intended.Path); ok {
		p := &toyPath{table: w.Table}
		p.Init(p, w.Table.End(spec.Ingress, bus.IPSingleHop, name), w.Table.End(spec.Egress, bus.IPSingleHop, name))
		w.Table.Place(&p.Path, spec, now)
	}
}

func (*toyWatcher) Diagnosers() []correlate.Diagnoser { return nil }

func (p *toyPath) Join(now time.Time) {
	ends := p.table.ShowEnds(&p.Path)
	p.Observation.Join(ends, ends.Direction(), now)
}

func planToy(t *testing.T, kinds registry.Set, links string) (*compile.Change, error) {
	t.Helper()
	document, err := schema.Network().ParseFile("intent", []byte(`network:
  nodes: [{name: a, agent: "a:1"}, {name: b, agent: "b:1"}]
  links: [{name: ab, description: toy, a: {node: a}, z: {node: b}}, `+links+`]`))
	if err != nil {
		t.Fatal(err)
	}
	return kinds.NewCompiler().Plan(document.Root)
}

func TestAKindFromOutsideIsCompiledMonitoredAndDiagnosed(t *testing.T) {
	kinds := registry.Set{lsp.Kind, toyKind} // It takes the place of the kind that owns the links.
	if _, err := planToy(t, kinds, "{name: ac, description: toy, a: {node: a}, z: {node: b}}"); !strings.Contains(fmt.Sprint(err), `the toy session is taken by "ab"`) {
		t.Errorf("a second claim gives %v", err)
	}
	change, err := planToy(t, kinds, "")
	if err != nil {
		t.Fatal(err)
	}

	now := time.Unix(1e9, 0)
	var latest correlate.Incident
	m := kinds.NewMonitor(monitor.Config{
		Notify:  func(yangtree.Path, *yangtree.Node, *yangtree.Node) {},
		Watched: func(yangtree.Path) bool { return false },
		Record:  func(in correlate.Incident) { latest = in },
		Log:     slog.New(slog.DiscardHandler),
	}, now)
	m.Lead("A", nil, now)
	m.Commit(&change.Change, 1, now)
	bothEndsSay := func(state bus.State, reason bus.Reason) {
		now = now.Add(time.Second)
		for _, node := range []string{"a", "b"} {
			m.Event(bus.Event{Type: bus.Heartbeat, Node: node, BootID: "1"}, true, now)
			m.Event(bus.Event{Type: bus.Changed, Node: node, Session: &bus.Session{Kind: bus.IPSingleHop, Name: "ab", State: state, Reason: reason}}, true, now)
		}
		m.Tick(now)
	}

	bothEndsSay(bus.Up, "")
	bothEndsSay(bus.Down, bus.Timeout)
	if want := "Link ab is dropping traffic from a to b. 1 toy down: ab."; latest.Summary != want || latest.Status() != "open" {
		t.Errorf("the incident is %s: %q, want %q", latest.Status(), latest.Summary, want)
	}
	if bothEndsSay(bus.Up, ""); latest.Status() != "closed" {
		t.Error("the incident outlasts the repair")
	}
}

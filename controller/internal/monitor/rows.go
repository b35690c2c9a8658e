package monitor

import (
	"cmp"
	"iter"
	"slices"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/sessionpack"
	"github.com/pathpulse/pathpulse/internal/model/sessionstate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func (t *tree) initTables() {
	t.sessions = table[report]{
		list:   yangtree.MustPath("/sessions/session"),
		pathOf: func(k rowKey) yangtree.Path { return sessionstate.Path(k.node, bus.Kind(k.kind), k.name) },
		classOf: func(r *report) class {
			return class{string(r.Kind), string(r.State), string(r.Reason), string(r.Verification.Result), string(r.PacketPath)}
		},
		render: t.renderSession, notify: t.notifySession, rows: map[rowKey]*report{}, census: map[class]int{},
	}
	t.lsps = table[lspRow]{
		list:    yangtree.MustPath("/network/lsps"),
		pathOf:  func(k rowKey) yangtree.Path { return entry("lsps", "name", k.name) },
		classOf: func(r *lspRow) class { return class{state: string(r.status)} },
		render:  t.renderLSP, notify: t.notifyLSP, rows: map[rowKey]*lspRow{}, census: map[class]int{},
	}
}

// change makes a change to a table. It costs little unless the table is watched, and
// then takes its turn in the backlog.
func change[V any](t *tree, in *table[V], key rowKey, row *V) {
	if len(t.queue) == 0 && !t.watched(in.list) {
		changeNow(t, in, key, row)
	} else {
		t.do(func() { changeNow(t, in, key, row) })
	}
}

// changeNow looks for watchers only after the change: one who comes later reads it.
func changeNow[V any](t *tree, in *table[V], key rowKey, row *V) {
	if old := in.swap(key, row); old != row && t.watched(in.list) {
		in.notify(in.pathOf(key), key, old, row)
	}
}

func (t *tree) encode(at yangtree.Path, value ygot.GoStruct) *yangtree.Node {
	node, err := schema.Network().Encode(at, value)
	t.ok(at, err)
	return node
}

// putSession shows a session under a name, which need not be the one that its agent
// gave it. Nil removes it.
func (t *tree) putSession(node string, kind bus.Kind, name string, r *report) {
	change(t, &t.sessions, rowKey{node, string(kind), name}, r)
}

func (t *tree) notifySession(at yangtree.Path, key rowKey, before, after *report) {
	t.announce(at, t.renderSession(at, key, before), t.renderSession(at, key, after))
}

func (t *tree) renderSession(at yangtree.Path, key rowKey, r *report) *yangtree.Node {
	if r == nil {
		return nil
	}
	var s bus.Session
	r.whole(&s).Name = key.name
	return t.encode(at, sessionstate.Model(key.node, s))
}

// lspRow is the state of an LSP.
type lspRow struct {
	verdict
	// derived is the intent of a mesh's LSP, which has no config to show its ends.
	derived *compile.Path
	// paths are its equal-cost paths, unless there can be no choice.
	paths []pathRow
}

type pathRow struct {
	verdict
	name string
	hops []correlate.Hop
}

func (r *lspRow) equal(other *lspRow) bool {
	return other != nil && r.verdict == other.verdict && r.derived == other.derived && slices.EqualFunc(r.paths, other.paths, func(a, b pathRow) bool {
		return a.verdict == b.verdict && a.name == b.name && slices.Equal(a.hops, b.hops)
	})
}

// putLSP removes its state for nil.
func (t *tree) putLSP(name string, row *lspRow) {
	change(t, &t.lsps, rowKey{name: name}, row)
}

func (t *tree) notifyLSP(at yangtree.Path, key rowKey, before, after *lspRow) {
	was, is := t.renderLSP(at, key, before), t.renderLSP(at, key, after)
	if cmp.Or(before, after).derived != nil {
		t.announce(at, was, is)
		return
	}
	for _, part := range [...]string{"paths", "state"} { // The entry itself comes and goes with its config.
		t.announce(at.Child(part), was.Child(part), is.Child(part))
	}
}

func (t *tree) renderLSP(at yangtree.Path, _ rowKey, r *lspRow) *yangtree.Node {
	if r == nil {
		return nil
	}
	shown := &model.PathpulseNetwork_Network_Lsps{State: r.state()}
	if r.derived != nil {
		shown.From, shown.To, shown.State.Mesh = &r.derived.Ingress, &r.derived.Egress, &r.derived.Mesh
	}
	for _, p := range r.paths {
		state, member := p.state(), shown.GetOrCreatePaths(p.name)
		member.Status, member.FailedDirection, member.Detail, member.Since = state.Status, state.FailedDirection, state.Detail, state.Since
		member.Reverse = (*model.PathpulseNetwork_Network_Lsps_Paths_Reverse)(state.Reverse)
		for _, hop := range p.hops {
			member.Hops = append(member.Hops, hop.Link)
		}
	}
	return t.encode(at, shown)
}

// SessionSamples is for counting session ends without rendering them all. It yields a
// root with one end for each set that agree in kind, state, reason, packet path and
// the result of verification, and the size of the set. It is safe for concurrent use.
func (m *Monitor) SessionSamples() iter.Seq2[*yangtree.Node, int] {
	return m.tree.sessions.samples(func(c class) (rowKey, *report) {
		return rowKey{"sample", c.kind, "sample"}, &report{sessionpack.Packed{Session: &bus.Session{
			Kind: bus.Kind(c.kind), State: bus.State(c.state), Reason: bus.Reason(c.reason), Verification: bus.Verification{Result: bus.Verdict(c.verification)},
			PacketPath: bus.PacketPath(c.packetPath),
		}}}
	})
}

// LSPSamples is SessionSamples for the LSPs that agree in status.
func (m *Monitor) LSPSamples() iter.Seq2[*yangtree.Node, int] {
	return m.tree.lsps.samples(func(c class) (rowKey, *lspRow) {
		return rowKey{name: "sample"}, &lspRow{verdict: verdict{status: correlate.Status(c.state)}}
	})
}

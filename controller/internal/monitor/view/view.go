// Package view shows what a monitor knows as a YANG tree, and tells subscribers of its changes.
// Beside each kind's own view, it is the only part of the monitor that knows the generated types.
package view

import (
	"iter"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/openconfig/ygot/ygot"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Config configures a View. Its functions must not block.
type Config struct {
	// Notify is told of each change to the tree, in order.
	Notify func(at yangtree.Path, before, after *yangtree.Node)
	// Watched reports whether Notify has to be told of the changes at a path.
	Watched func(yangtree.Path) bool
	Log     *slog.Logger
}

// View is the state as clients read it. Only State, MeasuredState and Samples are safe for concurrent use.
type View struct {
	config Config
	// root has all that the tables do not.
	root     atomic.Pointer[yangtree.Node]
	tables   []anyTable
	sessions *Table[report.Report]
	lost     Notes[RowKey, uint64]

	backlog  backlog
	deferred map[any]func()
	complain rate.Sometimes
}

// New returns an empty View.
func New(c Config) *View {
	v := &View{config: c, deferred: map[any]func(){}, complain: rate.Sometimes{Interval: time.Minute}}
	v.root.Store(schema.Network().Empty())
	v.sessions = v.newSessions()
	return v
}

// State returns a root that has at least the state under a path, which may hold wildcards.
// It has what subscribers are told of, and so no figures.
func (v *View) State(path yangtree.Path) *yangtree.Node { return v.read(path, false) }

// MeasuredState is State with the figures.
func (v *View) MeasuredState(path yangtree.Path) *yangtree.Node { return v.read(path, true) }

func (v *View) read(path yangtree.Path, measured bool) *yangtree.Node {
	root := v.root.Load()
	for _, t := range v.tables {
		root = yangtree.Merge(root, t.read(path, measured))
	}
	return root
}

// Samples is for counting the rows of the table at a path without rendering them all. It yields
// a root with one row of each Class, and how many rows that stands for.
func (v *View) Samples(list yangtree.Path) iter.Seq2[*yangtree.Node, int] {
	return func(yield func(*yangtree.Node, int) bool) {
		for _, t := range v.tables {
			if t.isAt(list) {
				t.samples(yield)
				return
			}
		}
	}
}

// Entry returns the path of an entry of a list of /network.
func Entry(list, name string) yangtree.Path {
	return yangtree.Path{{Name: "network"}}.Child(list, "name", name)
}

// PutState shows the state container of an entry, or of /network.
func (v *View) PutState(entry yangtree.Path, state ygot.GoStruct) {
	v.backlog.do(func() { v.put(entry.Child("state"), state) })
}

// RemoveState removes the state of a configured entry, and the key that it hung on.
func (v *View) RemoveState(entry yangtree.Path) {
	v.backlog.do(func() { v.set(entry.Child("state"), nil, entry) })
}

// Defer has show called at the next tick, once however often it is asked for under one key.
func (v *View) Defer(key any, show func()) { v.deferred[key] = show }

// Cancel undoes Defer.
func (v *View) Cancel(key any) { delete(v.deferred, key) }

// CancelAll undoes every Defer.
func (v *View) CancelAll() { clear(v.deferred) }

// Tick does what was put off, and reports whether some of a backlog is left.
func (v *View) Tick(now time.Time) (behind bool) {
	for _, show := range v.deferred {
		show()
	}
	v.CancelAll()
	for _, t := range v.tables {
		t.expire(now)
	}
	return v.backlog.catchUp(now)
}

// Commit shows a new revision, and writes any backlog, since whoever committed will read next.
func (v *View) Commit(revision uint64) {
	v.PutState(yangtree.Path{{Name: "network"}}, &model.PathpulseNetwork_Network_State{Revision: &revision})
	v.backlog.write(len(v.backlog.queue))
}

func (v *View) put(at yangtree.Path, value ygot.GoStruct) {
	if node, err := schema.Network().Encode(at, value); v.ok(at, err) {
		v.set(at, node, at)
	}
}

// set replaces the node at a path. If it is removed, so is all under cut.
func (v *View) set(at yangtree.Path, after *yangtree.Node, cut yangtree.Path) {
	root := v.root.Load()
	before := root.At(at)
	if yangtree.Equal(before, after) {
		return
	}
	if root, err := root.Put(cut, after); v.ok(at, err) {
		v.root.Store(root)
		v.config.Notify(at, before, after)
	}
}

func (v *View) announce(at yangtree.Path, before, after *yangtree.Node) {
	if !yangtree.Equal(before, after) {
		v.config.Notify(at, before, after)
	}
}

// ok logs state that the model cannot hold, such as a newer agent's kind of session.
func (v *View) ok(at yangtree.Path, err error) bool {
	if err != nil {
		v.complain.Do(func() { v.config.Log.Warn("state is left out", "path", at.String(), "error", err) })
	}
	return err == nil
}

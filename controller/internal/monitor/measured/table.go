// Package measured takes in the agents' numbers: loss, delay and size. It finds the path and the
// direction that each belongs to, has the latest shown, and keeps each path's last hour.
package measured

import (
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/network/trend"
)

const (
	// kept is how long an end's numbers are shown without a refresh. It allows for one that is missed.
	kept = 2 * bus.MeasurementRefresh
	// sweepInterval is how often older ones are looked for, and the Summaries made.
	sweepInterval = 10 * time.Second
)

// Shown is a kind's type of path, if its state has figures.
type Shown interface {
	// ShowFigures is given the latest, which are never changed, or nil.
	ShowFigures(*view.Figures)
}

// Table has the numbers of all session ends.
type Table struct {
	paths *paths.Table
	view  *view.View

	// latest has each agent's last message, by node.
	latest  map[string]position
	records map[network.PathID]*record
	// loose has when each end that belongs to no path was last heard of.
	loose map[view.RowKey]time.Time
	swept time.Time

	totals    map[network.Kind]*kindTotals
	summaries atomic.Pointer[map[network.Kind]Summary]

	readings []Reading
}

type position struct {
	bootID string
	seq    uint64
}

// NewTable returns one with no numbers.
func NewTable(all *paths.Table, v *view.View) *Table {
	t := &Table{
		paths: all, view: v,
		latest:  map[string]position{},
		records: map[network.PathID]*record{},
		loose:   map[view.RowKey]time.Time{},
		totals:  map[network.Kind]*kindTotals{},
	}
	all.OnRemove(t.remove)
	return t
}

// Take returns a reading for each end in a message that belongs to a path. They hold until the
// next call. It reports false for a message that is out of order, or not from the agent that is believed.
func (t *Table) Take(m *bus.Measurements, now time.Time) (readings []Reading, ok bool) {
	n, last := t.paths.Node(m.Node), t.latest[m.Node]
	if m.BootID != n.BootID || m.BootID == last.bootID && m.Seq <= last.seq {
		return nil, false
	}
	t.latest[m.Node] = position{m.BootID, m.Seq}

	t.readings = t.readings[:0]
	for i := range m.Ends {
		measurement := &m.Ends[i]
		key := paths.SessionKey{Kind: measurement.Kind, Name: measurement.Name}
		if path, end := t.paths.EndOf(n, key); path != nil {
			t.readings = append(t.readings, t.take(path, end, measurement, now))
		} else if n.Unclaimed(key) {
			row := view.RowKey{Node: n.Name, Kind: key.Kind, Name: key.Name}
			t.loose[row] = now
			t.view.PutLost(row, measurement.Loss)
		}
	}
	return t.readings, true
}

func (t *Table) take(path *paths.Path, end *paths.End, m *bus.Measurement, now time.Time) Reading {
	r := t.records[path.ID]
	if r == nil {
		r = &record{path: path}
		t.records[path.ID] = r
	}
	reading := r.take(end == &path.Far, m, now)
	totals := t.totalsOf(path.ID.Kind)
	totals.received += reading.Counted.Received
	totals.lost += reading.Counted.InTransit()
	if len(t.loose) > 0 {
		delete(t.loose, rowOf(end))
	}
	t.view.PutLost(rowOf(end), m.Loss)
	r.show(now)
	return reading
}

func rowOf(end *paths.End) view.RowKey {
	return view.RowKey{Node: end.Node.Name, Kind: end.Kind, Name: end.Name}
}

func (t *Table) remove(path *paths.Path) {
	if r := t.records[path.ID]; r != nil {
		t.hide(r, func(*side) bool { return true }, time.Time{})
		delete(t.records, path.ID)
	}
}

// hide stops showing the numbers of some ends of a path.
func (t *Table) hide(r *record, which func(*side) bool, now time.Time) {
	changed := false
	for i, end := range [...]*paths.End{&r.path.Near, &r.path.Far} {
		if s := &r.sides[i]; s.shown && which(s) {
			s.shown = false
			changed = true
			t.view.PutLost(rowOf(end), bus.Loss{})
		}
	}
	if changed {
		r.show(now)
	}
}

// Expire stops showing the numbers that no agent has confirmed of late, and sums up the others.
func (t *Table) Expire(now time.Time) {
	if now.Sub(t.swept) < sweepInterval {
		return
	}
	t.swept = now
	old := func(s *side) bool { return now.Sub(s.heard) > kept }
	for id, r := range t.records {
		t.hide(r, old, now)
		t.totalsOf(id.Kind).summary.add(r.digest)
	}
	t.publishSummaries()
	for row, heard := range t.loose {
		if now.Sub(heard) > kept {
			delete(t.loose, row)
			t.view.PutLost(row, bus.Loss{})
		}
	}
}

// Trend returns the last hour of a path.
func (t *Table) Trend(id network.PathID, now time.Time) []trend.Point {
	r := t.records[id]
	if r == nil {
		return nil
	}
	points := r.series.Points(now)
	for i := range points {
		if p := &points[i]; r.path.IsRoundTrip() { // Its one end counts what comes towards it.
			p.RoundTripLoss, p.ReturnLoss = p.ReturnLoss, nil
			p.RoundTripLost, p.ReturnLost = p.ReturnLost, 0
		}
	}
	return points
}

// Package measured takes in the agents' numbers: loss, delay and size. It finds the path and the
// direction that each belongs to, and keeps the latest.
package measured

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
)

// Table has the numbers of all session ends.
type Table struct {
	paths    *paths.Table
	nodes    map[string]*node
	readings []Reading
}

// node is what an agent has sent.
type node struct {
	bootID string
	seq    uint64
	ends   map[paths.SessionKey]*end
}

type end struct {
	loss  bus.Loss
	heard time.Time
}

// NewTable returns one with no numbers.
func NewTable(all *paths.Table) *Table {
	return &Table{paths: all, nodes: map[string]*node{}}
}

// Take returns a reading for each end in a message that belongs to a path. They hold until the
// next call. It reports false for a message that is out of order, or not from the agent that is believed.
func (t *Table) Take(m *bus.Measurements, now time.Time) (readings []Reading, ok bool) {
	n := t.nodes[m.Node]
	if n == nil {
		n = &node{ends: map[paths.SessionKey]*end{}}
		t.nodes[m.Node] = n
	}
	if m.BootID == n.bootID && m.Seq <= n.seq {
		return nil, false
	}
	n.bootID, n.seq = m.BootID, m.Seq

	at := t.paths.Node(m.Node)
	t.readings = t.readings[:0]
	for _, measurement := range m.Ends {
		key := paths.SessionKey{Kind: measurement.Kind, Name: measurement.Name}
		path, side := t.paths.EndOf(at, key)
		if path == nil {
			continue
		}
		e := n.ends[key]
		if e == nil {
			e = new(end)
			n.ends[key] = e
		}
		t.readings = append(t.readings, Reading{
			Path: path, AtFar: side == &path.Far, Measurement: measurement,
			Counted: countedBetween(e.loss, measurement.Loss), Since: e.heard,
		})
		e.loss, e.heard = measurement.Loss, now
	}
	return t.readings, true
}

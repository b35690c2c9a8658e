// Package intended is the intent once it has been checked and expanded. The compiler makes it,
// and the monitor follows it. Nothing in it is changed once it is made.
package intended

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Change is what a commit changes. A nil value stands for a removal.
type Change struct {
	Nodes      map[string]*Node
	Links      map[string]*network.Link
	RiskGroups map[string][]string
	// Maintenance is that of nodes and links.
	Maintenance map[string]*Window
	// Entries holds what is monitored. No id has a Tail.
	Entries map[network.PathID]Entry
	// Routers holds the whole wanted config of each configured node that is affected.
	Routers map[string]*yangtree.Node
}

// NewChange returns one that changes nothing.
func NewChange() Change {
	return Change{
		Nodes:       map[string]*Node{},
		Links:       map[string]*network.Link{},
		RiskGroups:  map[string][]string{},
		Maintenance: map[string]*Window{},
		Entries:     map[network.PathID]Entry{},
		Routers:     map[string]*yangtree.Node{},
	}
}

// Paths counts the entries that change, but for the links' own sessions, which carry no traffic.
func (c *Change) Paths() (count int) {
	for id := range c.Entries {
		if id.Kind != network.OwnSession {
			count++
		}
	}
	return count
}

// Entry is something that is monitored, such as an LSP or a tree. Its kind defines the type, and
// only that kind looks inside it.
type Entry interface {
	// FarEnd returns the node whose packets one of its sessions waits for, or "".
	FarEnd(node string, session bus.Kind) string
}

// Path is what the intent says of a path, whatever its kind.
type Path struct {
	ID              network.PathID
	Ingress, Egress string
	// Hops is nil unless the intent gives them all.
	Hops []network.Hop
	// Detection is the configured detection time.
	Detection time.Duration
	Measuring Measuring
	AdminDown bool
	// Polled says that no agent reports on the path, so its state comes late.
	Polled bool
}

// FarEnd returns the path's other end.
func (p *Path) FarEnd(node string, _ bus.Kind) string {
	if node == p.Ingress {
		return p.Egress
	}
	return p.Ingress
}

// Window is a time of maintenance, by the wall clock. Either end may be zero for open.
type Window struct{ From, Until time.Time }

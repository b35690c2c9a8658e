package paths

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Kind is the part in a monitor of one kind of path.
type Kind interface {
	// Set follows a change to an entry of the intent, which is nil if it is gone. It places and
	// removes the entry's paths.
	Set(name string, entry intended.Entry, now time.Time)
	// Diagnosers returns what the kind adds to a diagnosis. It is called once.
	Diagnosers() []correlate.Diagnoser
	Sessions
}

// Sessions says which paths the sessions of a kind belong to. ByName does for most.
type Sessions interface {
	// Index is told when a session comes or goes.
	Index(s *Session, present bool)
	// IndexedAs reports whether a session keeps its places in the kind's indexes with a new report.
	IndexedAs(s *Session, next *report.Report) bool
	// Touch has each path joined again that a session may be an end of.
	Touch(*Session)
	// FromIntent reports whether a session that its agent named belongs to a path.
	FromIntent(*Session) bool
	// Shows reports whether a path's end is shown under a key.
	Shows(*Node, SessionKey) bool
}

// Measuring is a Sessions with some that are no path's end, and yet have its numbers.
type Measuring interface {
	// Measures returns the path whose near end such a session stands for, or nil.
	Measures(*Session) *Path
}

// ByName is the Sessions of a kind whose sessions are named after their paths.
type ByName struct {
	Table *Table
	Kind  network.Kind
}

// PathAt returns the path whose managed end is shown under a key, or nil.
func (b ByName) PathAt(n *Node, key SessionKey) *Path {
	p := b.Table.paths[network.PathID{Kind: b.Kind, Name: key.Name}]
	if p == nil || !n.Managed() {
		return nil
	}
	for _, e := range p.ends() {
		if e.Node == n && e.Kind == key.Kind {
			return p
		}
	}
	return nil
}

// Index implements Sessions.
func (ByName) Index(*Session, bool) {}

// IndexedAs implements Sessions.
func (ByName) IndexedAs(*Session, *report.Report) bool { return true }

// Touch implements Sessions.
func (b ByName) Touch(s *Session) { b.Table.Rejoin(b.PathAt(s.Node, s.Key())) }

// FromIntent implements Sessions.
func (ByName) FromIntent(*Session) bool { return false }

// Shows implements Sessions.
func (b ByName) Shows(n *Node, key SessionKey) bool { return b.PathAt(n, key) != nil }

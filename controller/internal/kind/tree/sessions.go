package tree

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
)

// Index implements paths.Sessions.
func (w *watcher) Index(s *paths.Session, present bool) {
	if s.Kind == bus.MultipointHead {
		return
	}
	at := treeAt{s.Node, s.Binding}
	w.byTree.Set(at, s, present)
	switch {
	case s.Kind != bus.MultipointClient:
	case present:
		w.records[record{at, s.RemoteAddress}] = s
	default:
		delete(w.records, record{at, s.RemoteAddress})
	}
}

// IndexedAs implements paths.Sessions.
func (*watcher) IndexedAs(s *paths.Session, next *report.Report) bool {
	return s.Binding == next.Binding && s.RemoteAddress == next.RemoteAddress
}

// Touch implements paths.Sessions.
func (w *watcher) Touch(s *paths.Session) {
	for _, p := range w.tailsOf(s) {
		if p != nil {
			w.Paths.Rejoin(&p.Path)
		}
	}
}

// FromIntent implements paths.Sessions. A record of a tail that the intent lacks is not, and so is shown.
func (w *watcher) FromIntent(s *paths.Session) bool {
	return s.Kind != bus.MultipointHead && cmp.Or(w.tailsOf(s)...) != nil
}

// Shows implements paths.Sessions.
func (w *watcher) Shows(n *paths.Node, key paths.SessionKey) bool {
	return key.Kind == bus.MultipointHead && w.headAt(n, key.Name) != nil ||
		key.Kind == bus.MultipointTail && w.tailAt(n, key.Name) != nil
}

// headAt returns the tree of that name whose head is managed and is the node, or nil.
func (w *watcher) headAt(n *paths.Node, name string) *tree {
	if t := w.trees[name]; t != nil && t.head.Node == n && n.Managed() {
		return t
	}
	return nil
}

// tailAt returns the path to a managed node in the tree of that name, or nil.
func (w *watcher) tailAt(n *paths.Node, name string) *tailPath {
	if t := w.trees[name]; t != nil && n.Managed() {
		return t.tails[n.Name]
	}
	return nil
}

// tailsOf returns the paths that a session says something about. Some may be nil.
func (w *watcher) tailsOf(s *paths.Session) []*tailPath {
	if s.Kind == bus.MultipointTail {
		return []*tailPath{w.tailAt(s.Node, s.Binding)}
	}
	switch t := w.headAt(s.Node, cmp.Or(s.Binding, s.Name)); {
	case t == nil:
		return nil
	case s.Kind == bus.MultipointClient:
		return []*tailPath{t.byAddress[s.RemoteAddress]}
	default:
		return slices.Collect(maps.Values(t.tails))
	}
}

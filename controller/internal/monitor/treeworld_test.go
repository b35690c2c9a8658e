package monitor_test

import (
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/kind/tree"
)

// multicast is a head and its tails, as their agents would report them.
type multicast struct {
	*tree.Spec
	head    *bus.Session
	started time.Time
	tails   map[string]*tail
	// blackhole is a link whose label entry for the tree is wrong.
	blackhole string
}

type tail struct {
	session, record *bus.Session
	lastHeard       time.Time
}

func (w *world) setTree(name string, intent *tree.Spec) {
	if w.trees[name] == nil {
		w.trees[name] = &multicast{tails: map[string]*tail{}}
	}
	w.trees[name].Spec = intent
}

func (w *world) advanceTrees() {
	for _, name := range slices.Sorted(maps.Keys(w.trees)) {
		t := w.trees[name]
		switch {
		case !w.runs(t.Head):
			t.head = nil
		case t.head == nil:
			t.head, t.started = &bus.Session{Kind: bus.MultipointHead, Name: name}, w.now
			w.set(t.Head, t.head, bus.Down, bus.Starting)
		case w.now.Sub(t.started) >= 3*time.Second:
			w.set(t.Head, t.head, bus.Up, "")
		}
		for _, intent := range t.Tails {
			if t.tails[intent.Egress] == nil {
				t.tails[intent.Egress] = &tail{}
			}
			w.advanceTail(t, t.tails[intent.Egress], intent)
		}
	}
}

func (w *world) advanceTail(t *multicast, s *tail, intent tree.Tail) {
	node, hears := intent.Egress, w.carries(t.Head, intent.Hops)
	for _, hop := range intent.Hops {
		hears = hears && hop.Link != t.blackhole
	}
	if t.head == nil {
		s.record = nil
	}
	switch {
	case !w.runs(node):
		s.session = nil
	case hears:
		if s.session == nil {
			s.session = &bus.Session{Kind: bus.MultipointTail, Name: t.Name + " from the head", Binding: t.Name}
		}
		s.lastHeard, s.session.Multipoint.Notification, s.session.Timers.DetectionTime = w.now, "", uint64(intent.Detection.Microseconds())
		w.set(node, s.session, t.head.State, t.head.Reason)
		if s.record != nil && w.now.Sub(t.started)%(2*time.Second) == 0 { // The head polls.
			w.remove(t.Head, &s.record)
		}
	case s.session != nil && w.now.Sub(s.lastHeard) >= intent.Detection:
		if s.session.Timers.DetectionTime = 0; intent.Active {
			s.session.Multipoint.Notification = bus.Sending
		}
		w.set(node, s.session, bus.Down, bus.Timeout)
		if intent.Active && s.record == nil && up(t.head) && w.carries(node, w.route(node, t.Head)) {
			s.record = &bus.Session{Kind: bus.MultipointClient, Name: t.Name + " tail " + node, Binding: t.Name, RemoteAddress: intent.Address}
			w.set(t.Head, s.record, bus.Down, bus.PeerDown)
		}
	}
}

// treeSessions returns a node's part of a snapshot.
func (w *world) treeSessions(node string) (sessions []bus.Session) {
	add := func(at string, s *bus.Session) {
		if at == node && s != nil {
			sessions = append(sessions, *s)
		}
	}
	for _, t := range w.trees {
		add(t.Head, t.head)
		for at, s := range t.tails {
			add(at, s.session)
			add(t.Head, s.record)
		}
	}
	return sessions
}

package monitor_test

import (
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/kind/tree"
	"github.com/pathpulse/pathpulse/internal/network"
)

// multicast is a head and its tails, as their agents would report them.
type multicast struct {
	*tree.Spec
	head    *bus.Session
	started time.Time
	tails   map[string]*tail
	// blackhole is a link whose label entry for the tree is wrong.
	blackhole string
	// popped is a hop whose router sends the tree on that alone, and without its label.
	popped network.Hop
}

type tail struct {
	session, record *bus.Session
	lastHeard       time.Time
	// answers is how a tail with no agent answers its head, if not as its mode has it.
	answers string
	// lastAnswer is when the head last heard it, or began to ask.
	lastAnswer time.Time
	// acknowledged says that it has told a head of this failure, and will tell no other.
	acknowledged bool
}

func (w *world) setTree(name string, intent *tree.Spec) {
	if w.trees[name] == nil {
		w.trees[name] = &multicast{tails: map[string]*tail{}}
	}
	t := w.trees[name]
	t.Spec = intent
	for node, s := range t.tails {
		if !slices.ContainsFunc(intent.Tails, func(listed tree.Tail) bool { return listed.Egress == node }) {
			w.remove(node, &s.session)
			if t.Polls { // A head of the first release keeps its record.
				w.remove(t.Head, &s.record)
			}
		}
	}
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
		hears = hears && hop.Link != t.blackhole && hop.From != t.popped.From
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
		if s.record != nil && !t.Polls && w.now.Sub(t.started)%(2*time.Second) == 0 { // The head polls.
			w.remove(t.Head, &s.record)
		}
	case s.session != nil && w.now.Sub(s.lastHeard) >= intent.Detection:
		if s.session.Timers.DetectionTime = 0; intent.Active {
			s.session.Multipoint.Notification = bus.Sending
		}
		w.set(node, s.session, bus.Down, bus.Timeout)
		if intent.Active && !s.acknowledged && up(t.head) && w.carries(node, w.route(node, t.Head)) {
			s.acknowledged = t.Polls
			w.set(t.Head, s.recordOf(t, intent), bus.Down, bus.PeerDown)
		}
	}
	s.acknowledged = s.acknowledged && !hears
	if t.Polls && up(t.head) {
		w.pollTail(t, s, intent, hears)
	}
}

func (s *tail) recordOf(t *multicast, intent tree.Tail) *bus.Session {
	if s.record == nil {
		s.record = &bus.Session{Kind: bus.MultipointClient, Name: t.Name + " tail " + intent.Egress, Binding: t.Name, RemoteAddress: intent.Address}
	}
	return s.record
}

// pollTail is a head that asks a tail every 2 s, and gives up on it 4.5 s after the last answer.
func (w *world) pollTail(t *multicast, s *tail, intent tree.Tail, hears bool) {
	if s.record == nil {
		s.lastAnswer = w.now
		w.set(t.Head, s.recordOf(t, intent), bus.Down, bus.Starting)
	}
	answers := bus.Answers(s.answers)
	if answers == "" && intent.Active {
		answers = bus.AnswersBFD
	} else if answers == "" {
		answers = bus.AnswersLSPPing
	}
	node, asks := intent.Egress, w.now.Sub(t.started)%(2*time.Second) == time.Second
	s.record.Timers.DetectionTime = uint64((5 * time.Second).Microseconds())
	switch {
	case asks && hears && answers != "nothing" && w.carries(node, w.route(node, t.Head)):
		s.lastAnswer, s.record.Multipoint.Answers = w.now, answers
		w.set(t.Head, s.record, bus.Up, "")
	case w.now.Sub(s.lastAnswer) < 4500*time.Millisecond:
	case up(s.record):
		w.set(t.Head, s.record, bus.Down, bus.Timeout)
	case s.record.Reason == bus.Starting:
		w.set(t.Head, s.record, bus.Down, bus.NoAnswer)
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

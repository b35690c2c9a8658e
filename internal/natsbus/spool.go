package natsbus

import (
	"slices"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	// spoolLimit is how many events wait for the stream before the oldest go.
	spoolLimit = 32768
	// snapshotPart sessions fit a 1 MB message, even with the longest names.
	snapshotPart = 200
)

type sessionKey struct {
	kind bus.Kind
	name string
}

// spool numbers an agent's events and holds them until they are acknowledged.
type spool struct {
	node, bootID string
	limit        int

	mu     sync.Mutex
	events []*bus.Event
	seq    uint64 // the last one taken
	stored uint64 // the last one acknowledged
	// snapshotDue is set when a consumer may lack something.
	snapshotDue bool
	snapshotEnd uint64 // the last part of the latest snapshot
	// recent holds the changes made while a snapshot is being read from the
	// source, nil standing for a removal.
	recent map[sessionKey]*bus.Session
}

func (s *spool) stamp(e bus.Event) bus.Event {
	e.Version, e.Node, e.BootID, e.Seq, e.Time = bus.Version, s.node, s.bootID, s.seq, time.Now().UTC()
	return e
}

func (s *spool) heartbeat(configRevision uint64) bus.Event {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stamp(bus.Event{Type: bus.Heartbeat, ConfigRevision: configRevision})
}

func (s *spool) add(e bus.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.recent != nil && e.Type == bus.Changed:
		s.recent[sessionKey{e.Session.Kind, e.Session.Name}] = e.Session
	case s.recent != nil && e.Type == bus.Removed:
		s.recent[sessionKey{e.Kind, e.Name}] = nil
	}
	s.push(e)
}

func (s *spool) push(e bus.Event) {
	if len(s.events) >= s.limit {
		s.dropOldest()
		s.snapshotDue = true
	}
	s.seq++
	s.events = append(s.events, new(s.stamp(e)))
}

func (s *spool) dropOldest() {
	s.events[0] = nil
	s.events = s.events[1:]
}

// oldest returns up to n of the events that wait. The first records any gap before it.
func (s *spool) oldest(n int) []*bus.Event {
	s.mu.Lock()
	defer s.mu.Unlock()
	events := slices.Clone(s.events[:min(n, len(s.events))])
	if len(events) > 0 && events[0].Seq > s.stored+1 {
		events[0] = new(*events[0])
		events[0].Lost = events[0].Seq - s.stored - 1
	}
	return events
}

// acknowledge forgets the events up to seq.
func (s *spool) acknowledge(seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stored = max(s.stored, seq)
	for len(s.events) > 0 && s.events[0].Seq <= seq {
		s.dropOldest()
	}
}

func (s *spool) wantSnapshot() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.snapshotDue = true
}

// snapshotIfDue adds a snapshot, unless none is due or one still waits.
//
// The source is read without the lock, since its owner calls add under locks of
// its own. Changes that come in meanwhile are laid over what was read, so the
// snapshot is no older than any event before it.
func (s *spool) snapshotIfDue(read func() []bus.Session) {
	if !s.beginSnapshot() {
		return
	}
	found := read()

	s.mu.Lock()
	defer s.mu.Unlock()
	sessions := make([]bus.Session, 0, len(found))
	for _, session := range found {
		if _, changed := s.recent[sessionKey{session.Kind, session.Name}]; !changed {
			sessions = append(sessions, session)
		}
	}
	for _, session := range s.recent {
		if session != nil {
			sessions = append(sessions, *session)
		}
	}
	s.recent = nil

	parts := max(1, (len(sessions)+snapshotPart-1)/snapshotPart)
	for i := range parts {
		part := sessions[i*snapshotPart : min((i+1)*snapshotPart, len(sessions))]
		s.push(bus.Event{Type: bus.Snapshot, Part: i + 1, Parts: parts, Sessions: part})
	}
	s.snapshotDue, s.snapshotEnd = false, s.seq
}

func (s *spool) beginSnapshot() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.snapshotDue || len(s.events) > 0 && s.events[0].Seq <= s.snapshotEnd {
		return false
	}
	s.recent = map[sessionKey]*bus.Session{}
	return true
}

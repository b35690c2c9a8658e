package natsbus

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	// spoolLimit is how many events wait for the stream before the oldest go. Those about the
	// router's tables do not count, so that they push out no other.
	spoolLimit = 32768
	// snapshotPart sessions fit a 1 MB message, even with the longest names.
	snapshotPart = 200
)

type sessionKey struct {
	kind bus.Kind
	name string
}

// spool numbers the events of one boot of an agent, and holds them until they are acknowledged.
type spool struct {
	node, bootID string
	limit        int
	// started is when the boot began, on this process's monotonic clock.
	started time.Time

	mu     sync.Mutex
	events []*bus.Event
	seq    uint64 // the last one taken
	progress
	// tableEvents of the events are about the router's tables, and have tableItems in all.
	tableEvents, tableItems int
	// tablesFrom is the first event of the tables that go with the latest snapshot.
	tablesFrom uint64
	// saved is the last event that is on disk, or on its way there.
	saved uint64
	// snapshotDue is set when a consumer may lack something.
	snapshotDue bool
	snapshotEnd uint64 // the last part of the latest snapshot
	// recent holds the changes made while a snapshot is being read from the
	// source, nil standing for a removal.
	recent map[sessionKey]*bus.Session
}

// progress is how far a boot's events have come. It is stored with them.
type progress struct {
	// Stored is the last event that was acknowledged.
	Stored uint64 `json:"stored"`
	// Sending is the message that may or may not be in the stream.
	Sending sending `json:"sending,omitzero"`
	// LostEarlier and Gap are what is missing of earlier boots, until an event has said so.
	LostEarlier uint64  `json:"lost-earlier,omitzero"`
	Gap         bus.Gap `json:"gap,omitzero"`
}

func (s *spool) stamp(e bus.Event) bus.Event {
	now := time.Now()
	e.Version, e.Node, e.BootID, e.Seq, e.Time = bus.Version, s.node, s.bootID, s.seq, now.UTC()
	e.Uptime = max(1, now.Sub(s.started).Milliseconds())
	return e
}

// age returns how long ago an event was.
func (s *spool) age(e *bus.Event) time.Duration {
	return max(0, time.Since(s.started)-time.Duration(e.Uptime)*time.Millisecond)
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

// addWholeTables adds the events that go before a snapshot.
func (s *spool) addWholeTables(events []bus.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(events) > 0 {
		s.tablesFrom = s.seq + 1
	}
	for _, e := range events {
		s.push(e)
	}
}

func (s *spool) push(e bus.Event) {
	for !isTables(&e) && s.counted() >= s.limit {
		s.dropOldest()
		s.snapshotDue = true
	}
	s.seq++
	stamped := new(s.stamp(e))
	s.events = append(s.events, stamped)
	s.countTables(stamped, +1)
}

// counted returns how many of the events count towards the limit.
func (s *spool) counted() int { return len(s.events) - s.tableEvents }

func (s *spool) countTables(e *bus.Event, by int) {
	if isTables(e) {
		s.tableEvents += by
		s.tableItems += by * itemsIn(e)
	}
}

// waitingItems returns the size of the events about the router's tables that wait.
func (s *spool) waitingItems() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tableItems
}

func (s *spool) dropOldest() {
	s.countTables(s.events[0], -1)
	s.events[0] = nil
	s.events = s.events[1:]
}

// oldest returns copies of up to n of the events that wait, with their ages. The first
// records any gap before it.
func (s *spool) oldest(n int) []*bus.Event {
	s.mu.Lock()
	events := slices.Clone(s.events[:min(n, len(s.events))])
	progress := s.progress
	s.mu.Unlock()

	before := progress.Stored
	for i, e := range events {
		events[i] = new(*e)
		events[i].Age = s.age(e).Milliseconds()
		if e.Seq > before+1 {
			events[i].Lost = e.Seq - before - 1
		}
		before = e.Seq
	}
	if len(events) > 0 {
		events[0].Lost += progress.LostEarlier
		events[0].Gap = progress.Gap
	}
	return events
}

// send notes the message that is about to go, and reports whether any of its events is on disk.
func (s *spool) send(m sending) (saved bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Sending = m
	return m.First <= s.saved
}

// acknowledge forgets the events up to seq.
func (s *spool) acknowledge(seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if seq > s.Stored {
		s.progress = progress{Stored: seq}
	}
	for len(s.events) > 0 && s.events[0].Seq <= seq {
		s.dropOldest()
	}
}

// inherit notes what is missing of the boots before this one.
func (s *spool) inherit(lost uint64, gap bus.Gap) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.Stored == 0 { // Else its first event has told of them.
		s.LostEarlier = max(s.LostEarlier, lost)
		s.Gap = cmp.Or(s.Gap, gap)
	}
}

// waiting returns how many events wait.
func (s *spool) waiting() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.events)
}

// toSave returns the progress, and the events after seq if the oldest that waits has done so
// for patience.
func (s *spool) toSave(seq uint64, patience time.Duration) (progress, []*bus.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.events) == 0 || s.age(s.events[0]) < patience {
		return s.progress, nil
	}
	s.saved = s.seq
	from, _ := slices.BinarySearchFunc(s.events, seq+1, func(e *bus.Event, seq uint64) int { return cmp.Compare(e.Seq, seq) })
	return s.progress, slices.Clone(s.events[from:])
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
		s.push(bus.Event{Type: bus.Snapshot, Part: i + 1, Parts: parts, Sessions: part, TablesFrom: s.tablesFrom})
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

package session

import (
	"iter"
	"maps"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Sessions in the kernel are recorded, so that the next run can adopt them. It starts
// each as it would anyway, and one that finds its record goes on from there.

// Adopter is a Behaviour that has more to hand to the next run than all sessions do.
type Adopter interface {
	// Save completes the session's record.
	Save(*handover.Session)
	// Resume is called before the first Resolve, with a record that suits the session in
	// all other ways. It reports whether the session goes on from there.
	Resume(*handover.Session) bool
}

type kindAndName struct {
	kind bus.Kind
	name string
}

// leftover is what an earlier run left, while it is being adopted.
type leftover struct {
	// sessions are those that have not been claimed.
	sessions handover.Sessions
	byName   map[kindAndName]bfd.Discriminator
}

// Adopt offers an earlier run's records to the sessions that start begins. It withdraws
// those that none claims, and returns how many were claimed.
func (t *Table) Adopt(left handover.Sessions, start func()) int {
	t.leftover = leftover{sessions: maps.Clone(left), byName: make(map[kindAndName]bfd.Discriminator, len(left))}
	for local, record := range left {
		t.leftover.byName[kindAndName{record.Kind, record.Name}] = local
	}
	start()
	for local := range t.leftover.sessions {
		t.Record(local, nil)
	}
	adopted := len(left) - len(t.leftover.sessions)
	t.leftover = leftover{}
	return adopted
}

// Unclaimed yields the records that no session has claimed yet, during Adopt.
func (t *Table) Unclaimed() iter.Seq[*handover.Session] { return maps.Values(t.leftover.sessions) }

// Leftover returns a session's record if it is unclaimed, and else nil.
func (t *Table) Leftover(kind bus.Kind, name string) *handover.Session {
	return t.leftover.sessions[t.leftover.byName[kindAndName{kind, name}]]
}

// adopt makes a session that is starting the one of its name that was left, if any.
func (s *Session) adopt(id *Identity, first *status.Status) *engine.Memo {
	t := s.table
	left := t.Leftover(id.Kind, id.Name)
	if left == nil {
		return nil
	}
	memo := &engine.Memo{
		Sequence: left.Sequence,
		Number:   left.Number,
		Heard:    frame.In{Data: left.Heard.Data, Labelled: left.Heard.Labelled, Multicast: left.Heard.Multicast, Routed: left.Heard.Routed, Ifindex: left.Heard.Ifindex},
	}
	if _, err := memo.Sent.Parse(left.Sent); err != nil {
		return nil
	}
	local := memo.Sent.MyDiscriminator
	switch {
	case s.Params.AdminDown, left.FEC != id.FEC, left.Loopback.Is4() != s.Loopback.Is4(), left.Port < bfd.FirstSourcePort:
		return nil
	case id.Discriminator != 0 && id.Discriminator != local, t.byDiscriminator[local] != nil:
		return nil
	}
	if adopter, ok := s.behaviour.(Adopter); ok {
		resumed := adopter.Resume(left)
		if !resumed {
			return nil
		}
	}
	delete(t.leftover.sessions, local)

	s.port = t.ports.claim(left.Port)
	s.source, s.Loopback = left.Source, left.Loopback
	s.recorded = true
	s.report.State, s.report.RemoteState = bfd.Up, bfd.Up
	s.report.RemoteDiscriminator = memo.Sent.YourDiscriminator
	s.report.Obstacle = 0
	first.Created, first.LastUp, first.LastDown, first.LastChange = left.Created, left.LastUp, left.LastDown, left.LastUp
	first.DownCount, first.AdminDownCount = left.DownCount, left.AdminDownCount
	return memo
}

// keepRecord follows a session's move into or out of the kernel.
func (s *Session) keepRecord(change *engine.Change) {
	switch {
	case change.Memo != nil:
		s.recorded = true
		s.table.Record(change.Discriminator, s.record(change.Memo))
	case s.recorded && change.Report.Obstacle != 0:
		s.recorded = false
		s.table.Record(change.Discriminator, nil)
	}
}

func (s *Session) record(m *engine.Memo) *handover.Session {
	var shown status.Status
	s.shown.Unpack(&shown)
	record := &handover.Session{
		Kind: shown.Kind, Name: shown.Name, FEC: shown.FEC, Port: s.port, Source: s.source, Loopback: s.Loopback,
		Sent: m.Sent.Append(nil), Sequence: m.Sequence, Number: m.Number,
		Heard:   handover.Frame{Data: m.Heard.Data, Labelled: m.Heard.Labelled, Multicast: m.Heard.Multicast, Routed: m.Heard.Routed, Ifindex: m.Heard.Ifindex},
		Created: shown.Created, LastUp: shown.LastUp, LastDown: shown.LastDown,
		DownCount: shown.DownCount, AdminDownCount: shown.AdminDownCount,
	}
	if adopter, ok := s.behaviour.(Adopter); ok {
		adopter.Save(record)
	}
	return record
}

// Package bus defines what agents and controllers publish on NATS, for collectors to
// read: the stream, its subjects and the versioned JSON events. docs/events.md
// describes the same interface for programs in other languages.
package bus

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// Version is the version of the event schema. Fields and event types may be
// added within a version.
const Version = 1

// SilentAfter is how long after its last heartbeat an agent counts as silent.
const SilentAfter = 3500 * time.Millisecond

// Stream is the JetStream stream that holds the history of events and incidents.
const Stream = "PATHPULSE_EVENTS"

// Type says what an Event reports. Later releases may add types.
type Type string

// The types of event.
const (
	// Changed carries the new state of one session.
	Changed Type = "changed"
	// Removed carries the kind and name of a session that no longer exists.
	Removed Type = "removed"
	// Snapshot carries one part of the list of all sessions.
	Snapshot Type = "snapshot"
	// InterfacesChanged carries all of the router's interfaces.
	InterfacesChanged Type = "interfaces"
	// RoutesChanged carries entries of the router's forwarding tables.
	RoutesChanged Type = "routes"
	// Stopping says that the agent is stopping on purpose.
	Stopping Type = "stopping"
	// Heartbeat says that the agent is alive. It is not stored.
	Heartbeat Type = "heartbeat"
)

// Gap says why an unknown number of an agent's events, perhaps none, are missing. Later
// releases may add reasons.
type Gap string

// The reasons for a gap.
const (
	// Crashed says that the boot before did not end cleanly.
	Crashed Gap = "crashed"
	// Unwritable says that the boot before could not write its spool.
	Unwritable Gap = "unwritable"
	// Unreadable says that a file of the spool is damaged, newer, or another node's.
	Unreadable Gap = "unreadable"
)

// Event is one report of an agent.
type Event struct {
	Version int    `json:"version"`
	Type    Type   `json:"type"`
	Node    string `json:"node"`
	// BootID differs each time the agent starts.
	BootID string `json:"boot-id"`
	// Seq counts the events of one boot from 1. A heartbeat takes no number of
	// its own, and repeats the last one taken.
	Seq uint64 `json:"seq"`
	// Lost counts the events right before this one that the agent could not keep.
	Lost uint64 `json:"lost,omitzero"`
	// Time is by the agent's clock, for people. No verdict depends on it.
	Time time.Time `json:"time"`
	// Gap says why events may be missing right before this one, beyond those that Lost counts.
	Gap Gap `json:"gap,omitzero"`
	// Uptime is how long the boot had lasted at the event, and Age how long the event had
	// waited when it was sent. Both are milliseconds on the agent's monotonic clock. Uptime
	// is at least 1, except from an agent that gives neither.
	Uptime int64 `json:"uptime,omitzero"`
	Age    int64 `json:"age,omitzero"`

	// Session is set in a Changed event.
	Session *Session `json:"session,omitzero"`

	// Kind and Name are set in a Removed event.
	Kind Kind   `json:"kind,omitzero"`
	Name string `json:"name,omitzero"`

	// Part counts from 1 to Parts over the consecutive events of a Snapshot.
	Part     int       `json:"part,omitzero"`
	Parts    int       `json:"parts,omitzero"`
	Sessions []Session `json:"sessions,omitzero"`
	// TablesFrom is, in a Snapshot, the Seq at which the interfaces and the whole forwarding
	// tables that go with it begin. It is zero from an agent that reports neither.
	TablesFrom uint64 `json:"tables-from,omitzero"`

	// Interfaces is set in an InterfacesChanged event, and Forwarding in a RoutesChanged one.
	Interfaces []Interface `json:"interfaces,omitzero"`
	Forwarding *Forwarding `json:"forwarding,omitzero"`

	// Features says, in a Heartbeat, which config the agent takes beyond that of the first release.
	Features []Feature `json:"features,omitzero"`
	// ConfigRevision is set in a Heartbeat.
	ConfigRevision uint64 `json:"config-revision,omitzero"`
	// Address is, in a Heartbeat, where the agent takes itself to be: the HOST:PORT of its gNMI server.
	Address string `json:"address,omitzero"`
	// Carrier says, in a Heartbeat, whether each interface is up and has a carrier.
	Carrier map[string]bool `json:"carrier,omitempty"`
	// Load is set in a Heartbeat while the agent is overloaded or stalling.
	Load *Load `json:"load,omitzero"`
}

// Subject returns the subject of the message that carries the event. Removals share one
// with the other changes, so that one message can carry both.
func (e *Event) Subject() string {
	switch node := subject.Token(e.Node); e.Type {
	case Heartbeat:
		return subject.Heartbeat + node
	case Removed:
		return subject.Event + node + "." + string(Changed)
	default:
		return subject.Event + node + "." + subject.Token(string(e.Type))
	}
}

// Decode reads an agent's message, which has an event on each line. It refuses one
// that speaks for another node than its subject does, since the subject is what a
// server's permissions check.
func Decode(subject string, data []byte) ([]Event, error) {
	var events []Event
	for line := range bytes.Lines(data) {
		events = append(events, Event{})
		if err := events[len(events)-1].decode(subject, line); err != nil {
			return nil, fmt.Errorf("event %d on %q: %w", len(events), subject, err)
		}
	}
	if events == nil {
		return nil, fmt.Errorf("a message on %q is empty", subject)
	}
	return events, nil
}

// lenient takes names in any letter case, names that repeat, and text that is not UTF-8, as encoding/json does.
var lenient = json.JoinOptions(json.MatchCaseInsensitiveNames(true), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))

func (e *Event) decode(on string, line []byte) error {
	if err := json.Unmarshal(line, e, lenient); err != nil {
		return err
	}
	return e.check(on)
}

func (e *Event) check(on string) error {
	switch {
	case e.Version != Version:
		return fmt.Errorf("it has schema version %d, and this release reads %d", e.Version, Version)
	case e.Subject() != on:
		return fmt.Errorf("it is a %q event of node %q, which does not belong there", e.Type, e.Node)
	case e.BootID == "":
		return errors.New("it has no boot-id")
	case e.Type == Changed && e.Session == nil:
		return errors.New("it has no session")
	case e.Type == RoutesChanged && e.Forwarding == nil:
		return errors.New("it has no forwarding")
	case e.Type == Snapshot && (e.Part < 1 || e.Part > e.Parts):
		return fmt.Errorf("it is part %d of %d", e.Part, e.Parts)
	}
	return nil
}

package bus

import (
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// MeasurementStream is the JetStream stream that holds the latest Measurements. It is apart from
// Stream, so that numbers never push a change of state out.
const MeasurementStream = "PATHPULSE_MEASUREMENTS"

const (
	// MeasurementPeriod is how often an agent that measures anything publishes, even if it has no news.
	MeasurementPeriod = time.Second
	// MeasurementRefresh is the longest that it leaves a session end out.
	MeasurementRefresh = 30 * time.Second
)

// Measurements is one message of an agent's numbers. It has each session end that has lost a packet,
// or whose delay or size has changed, since the last message. So an end that is up and left out has
// lost nothing. Counts are running totals, and a message that is missed loses none of them.
type Measurements struct {
	Version int    `json:"version"`
	Node    string `json:"node"`
	BootID  string `json:"boot-id"`
	// Seq counts these messages from 1 in each boot.
	Seq uint64 `json:"seq"`
	// Time and Uptime are as in an Event.
	Time   time.Time `json:"time"`
	Uptime int64     `json:"uptime"`

	Ends []Measurement `json:"ends,omitzero"`
	// More says that the ends did not fit in one message, and that the next has more of them.
	More bool `json:"more,omitzero"`
}

// Subject returns the subject of the message.
func (m *Measurements) Subject() string { return subject.Measurements + subject.Token(m.Node) }

// Encode returns the message's payload.
func (m *Measurements) Encode() ([]byte, error) { return json.Marshal(m, lenient) }

// DecodeMeasurements reads a message. Like Decode, it refuses one that speaks for another node
// than its subject does.
func DecodeMeasurements(subject string, data []byte) (*Measurements, error) {
	m := new(Measurements)
	err := json.Unmarshal(data, m, lenient)
	if err == nil {
		err = m.check(subject)
	}
	if err != nil {
		return nil, fmt.Errorf("measurements on %q: %w", subject, err)
	}
	return m, nil
}

func (m *Measurements) check(on string) error {
	switch {
	case m.Version != Version:
		return fmt.Errorf("they have schema version %d, and this release reads %d", m.Version, Version)
	case m.Subject() != on:
		return fmt.Errorf("they are those of node %q, which do not belong there", m.Node)
	case m.BootID == "":
		return errors.New("they have no boot-id")
	}
	return nil
}

// Measurement has the numbers of one session end, which is named as in a Session.
type Measurement struct {
	Kind Kind   `json:"kind"`
	Name string `json:"name"`
	// RoundTrip says that the numbers are of the end's own packets, there and back, and tell nothing
	// of either direction. Its Delay then has only Probes, RoundTrip and Variation.
	RoundTrip bool `json:"round-trip,omitzero"`

	Loss  Loss  `json:"loss,omitzero"`
	Delay Delay `json:"delay,omitzero"`
	Size  Size  `json:"size,omitzero"`
}

// Loss counts the packets towards a session end. It is zero for one that does not count.
type Loss struct {
	// Run changes whenever the counts start again from zero. It is never zero.
	Run      uint32 `json:"run"`
	Received uint64 `json:"received"`
	// Lost has each packet that the peer sent and that has not arrived, also across a fall. It
	// goes down again for one that was only late.
	Lost uint64 `json:"lost"`
	// Outage is the part of Lost that went in gaps of a detection time or more.
	Outage uint64 `json:"outage,omitzero"`
	// Local is the part of Lost that went while this agent stalled or dropped packets itself.
	Local uint64 `json:"local,omitzero"`
}

// Delay sums up the latest STAMP probes that a session end has sent. Times are in microseconds.
type Delay struct {
	// Probes is how many answered probes it rests on.
	Probes uint32 `json:"probes"`
	// RoundTrip is their median, without the time in the reflector, and Variation its spread.
	RoundTrip uint32 `json:"round-trip"`
	Variation uint32 `json:"variation"`
	// ForwardChange and ReturnChange are how much longer the way from this end, and the way back,
	// take than their baselines. They need no synchronised clocks.
	ForwardChange int32 `json:"forward-change"`
	ReturnChange  int32 `json:"return-change"`
	// Forward and Return are the one-way delays. They are set only while both clocks are known to be good.
	Forward uint32 `json:"forward,omitzero"`
	Return  uint32 `json:"return,omitzero"`
}

// Size is what the last trial at full size has found, in the direction away from a session end.
// Sizes are in bytes, and count all after the link's own header: labels too.
type Size struct {
	// Expected is the largest that the interfaces and the routers on the way say that they take.
	Expected uint32 `json:"expected"`
	// Largest is the largest that arrives. It is less than Expected if there is a hole.
	Largest uint32 `json:"largest"`
}

package bus

import "time"

// Incident is the state of an incident after a change. The pathpulse-network
// module describes the fields.
type Incident struct {
	Version  int      `json:"version"`
	ID       string   `json:"id"`
	Status   string   `json:"status"`
	Kind     string   `json:"kind"`
	Summary  string   `json:"summary"`
	Suspects []string `json:"suspects,omitempty"`
	LSPs     []string `json:"lsps,omitempty"`
	// Trees holds the tails that each tree lost.
	Trees       map[string][]string `json:"trees,omitempty"`
	Pseudowires []string            `json:"pseudowires,omitempty"`
	ReturnLost  []string            `json:"return-lost,omitempty"`
	Opened      time.Time           `json:"opened"`
	Closed      time.Time           `json:"closed,omitzero"`

	// ReturnLostTails are the nodes that still receive their trees, and that the head does not hear.
	ReturnLostTails []string `json:"return-lost-tails,omitempty"`

	// Severity is critical, major or minor, as for the incident's alarm.
	Severity string `json:"severity,omitzero"`
	// Topic says which part of pathpulse is at fault, for the kind monitor.
	Topic string `json:"topic,omitzero"`

	Cause string `json:"cause,omitzero"`
	// Duration is in milliseconds.
	Duration   int64    `json:"duration,omitzero"`
	Flaps      int      `json:"flaps,omitzero"`
	SilencedBy []string `json:"silenced-by,omitempty"`
	Evidence   []string `json:"evidence,omitempty"`
	Traces     []Trace  `json:"traces,omitempty"`
	Timeline   []Step   `json:"timeline,omitempty"`

	// Traffic is lost, rerouted, unaffected or unknown, for a fault of a link, router or risk group.
	Traffic     string   `json:"traffic,omitzero"`
	Rerouted    []string `json:"rerouted,omitempty"`
	Unprotected []string `json:"unprotected,omitempty"`
	// TimeDown and TimeLost are in milliseconds.
	TimeDown int64 `json:"time-down,omitzero"`
	TimeLost int64 `json:"time-lost,omitzero"`

	// Affected and Impairments are set for the kinds loss, delay and mtu.
	Affected    []string     `json:"affected,omitempty"`
	Impairments []Impairment `json:"impairments,omitempty"`

	// Truncated says that the lists were cut short to fit a message.
	Truncated bool `json:"truncated,omitzero"`
}

// Impairment is what a suspect does to the packets that go one way.
type Impairment struct {
	// Link is empty if the fault could not be placed.
	Link string `json:"link,omitzero"`
	From string `json:"from"`
	To   string `json:"to"`
	// RoundTrip says that the figure is for there and back, and that the direction is not known.
	RoundTrip bool `json:"round-trip,omitzero"`
	// Loss is in parts per million, AddedDelay in microseconds, and the sizes in bytes.
	Loss         uint32 `json:"loss,omitzero"`
	AddedDelay   uint32 `json:"added-delay,omitzero"`
	ExpectedSize uint32 `json:"expected-size,omitzero"`
	LargestSize  uint32 `json:"largest-size,omitzero"`
}

// Trace is a traceroute that was run for an incident.
type Trace struct {
	LSP      string    `json:"lsp"`
	Time     time.Time `json:"time"`
	Answered []string  `json:"answered,omitempty"`
	Result   string    `json:"result"`
}

// Step is an event in an incident's timeline.
type Step struct {
	Step  int       `json:"step"`
	Time  time.Time `json:"time"`
	Event string    `json:"event"`
}

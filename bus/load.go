package bus

// Load says how an agent copes with its sessions.
type Load struct {
	// Overloaded says that it cannot keep up with the sessions as configured.
	Overloaded bool `json:"overloaded,omitzero"`
	// Stall is the longest that it was held up within the last 3 s, in microseconds, if that
	// endangered a session. One pause is enough for that, and is no overload.
	Stall uint64 `json:"stall,omitzero"`

	// Percent is what the sessions would take of its capacity, as configured.
	Percent uint32 `json:"percent,omitzero"`
	// Slowed and Refused count session ends.
	Slowed  uint32 `json:"slowed,omitzero"`
	Refused uint32 `json:"refused,omitzero"`

	// Stalls and StalledFalls are counted since the agent started. LongestStall is in microseconds.
	Stalls       uint64 `json:"stalls,omitzero"`
	StalledFalls uint64 `json:"stalled-falls,omitzero"`
	LongestStall uint64 `json:"longest-stall,omitzero"`
}

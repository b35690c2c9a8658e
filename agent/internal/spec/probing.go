package spec

import (
	"net/netip"
	"time"
)

// Probing says how often a session's path is measured. An interval of zero is never.
type Probing struct {
	DelayInterval, SizeInterval time.Duration
}

// Reflector is how STAMP's probes are answered that belong to none of our sessions.
type Reflector struct {
	// Port is zero if they are not.
	Port uint16
	// Rate is in probes per second.
	Rate int
	// AllowFrom, unless empty, holds their only sources.
	AllowFrom []netip.Prefix
	Stateful  bool
}

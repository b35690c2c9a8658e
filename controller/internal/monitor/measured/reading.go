package measured

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
)

// Reading is what one message says of one end of a path.
type Reading struct {
	Path *paths.Path
	// AtFar says that the end is the egress or the tail. Its loss is then that of the way there,
	// and its probes and trials start on the way back. At the near end it is the other way round.
	// An echo has only a near end, whose packets go both ways.
	AtFar bool
	// Measurement is as the agent sent it.
	bus.Measurement

	// Counted is what the end has counted since its last reading, which came at Since. Both are
	// zero for its first.
	Counted Counts
	Since   time.Time
}

// Counts is the difference between two bus.Loss. All but Received go down for packets that were only late.
type Counts struct {
	Received, Lost, Outage, Local int64
}

// InTransit is what was lost neither to an outage nor to the receiving agent.
func (c Counts) InTransit() int64 { return c.Lost - c.Outage - c.Local }

// countedBetween returns nothing unless both totals are known and agree with each other.
func countedBetween(before, after bus.Loss) Counts {
	switch {
	case before.Run == 0 || after.Run == 0:
		return Counts{}
	case before.Run != after.Run:
		before = bus.Loss{}
	case after.Received < before.Received:
		return Counts{}
	}
	return Counts{
		Received: int64(after.Received - before.Received),
		Lost:     int64(after.Lost - before.Lost),
		Outage:   int64(after.Outage - before.Outage),
		Local:    int64(after.Local - before.Local),
	}
}

package gauge

import (
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/stamp"
)

// clockRecheck is how long the host's word on its clock is used.
const clockRecheck = time.Second

// clock has a steady time, which is never stepped, and says how good the wall clock is.
type clock struct {
	host  Host
	epoch time.Time

	estimate stamp.ErrorEstimate
	asked    time.Time
}

// since returns a time on the steady clock.
func (c *clock) since(t time.Time) time.Duration { return t.Sub(c.epoch) }

// steady returns what the wall clock would have shown at a steady time, had it never been stepped.
func (c *clock) steady(at time.Duration) stamp.Timestamp { return stamp.NewTimestamp(c.epoch.Add(at)) }

func (c *clock) errorEstimate() stamp.ErrorEstimate {
	if time.Since(c.asked) > clockRecheck {
		c.estimate, c.asked = stamp.NewErrorEstimate(c.host.Clock()), time.Now()
	}
	return c.estimate
}

// apart returns how far our clock and another may be apart, or -1 if that is not known.
func (c *clock) apart(other stamp.ErrorEstimate) time.Duration {
	if own := c.errorEstimate(); own.Synchronised() && other.Synchronised() {
		return own.Bound() + other.Bound()
	}
	return -1
}

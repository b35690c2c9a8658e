package routes

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/pacing"
)

// Retrace has some paths that are up traced again soon, unless their hops are known without that.
func (f *Finder) Retrace(paths []*correlate.Observation, now time.Time) {
	for _, o := range paths {
		if s := f.tracked[o]; s != nil {
			s.traceSoon(pacing.Urgent, now)
		}
	}
}

package selfcheck

import (
	"context"
	"reflect"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/periodic"
)

const followInterval = 250 * time.Millisecond

// Reporter is where the parts of the controller report their faults.
type Reporter interface {
	// SetFaults replaces all the faults of one topic.
	SetFaults(topic Topic, faults []Fault)
}

// Follow reports the faults of a topic at once, and then each change of them until ctx ends.
func Follow(ctx context.Context, to Reporter, topic Topic, find func() []Fault) {
	var reported []Fault
	first := true
	periodic.Run(ctx, followInterval, func() {
		faults := find()
		if first || !reflect.DeepEqual(faults, reported) {
			first = false
			reported = faults
			to.SetFaults(topic, faults)
		}
	})
}

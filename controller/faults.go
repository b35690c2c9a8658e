package controller

import (
	"context"
	"reflect"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

const followFaultsEvery = 250 * time.Millisecond

// followFaults reports the faults of a topic at once, and then each change of them until ctx ends.
func (c *core) followFaults(ctx context.Context, topic selfcheck.Topic, find func() []selfcheck.Fault) {
	var reported []selfcheck.Fault
	first := true
	every(ctx, followFaultsEvery, func() {
		if faults := find(); first || !reflect.DeepEqual(faults, reported) {
			reported, first = faults, false
			c.reportFaults(topic, faults)
		}
	})
}

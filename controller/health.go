package controller

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

const (
	checkEvery = time.Second
	// reconnecting is how long agents get to find NATS again after this controller has.
	reconnecting = 15 * time.Second
)

// health is whether the controller can store what it must.
type health struct {
	// disk and history are nil while all is well.
	disk, history atomic.Pointer[error]
}

// watchDisk reports a state directory that takes no writes, until ctx ends.
func (c *core) watchDisk(ctx context.Context, stateDir string) {
	var faults []selfcheck.Fault
	every(ctx, checkEvery, func() {
		err := statedir.CheckRoom(stateDir)
		if err == nil {
			err = c.hub.Unwritable()
		}
		if err == nil {
			faults = nil
			c.health.disk.Store(nil)
		} else if faults == nil { // The first error stands, though others follow from it.
			faults = []selfcheck.Fault{{Cause: fmt.Sprintf("The controller cannot write to its disk: %v; make room there, since it stores no commit or history meanwhile", err)}}
			c.health.disk.Store(&err)
		}
		c.reportFaults(selfcheck.Disk, faults)
	})
}

// watchHistory reports an outside NATS that keeps the lease but not the events, until ctx ends.
func (c *core) watchHistory(ctx context.Context) {
	var failedChecks int
	var troubled time.Time
	every(ctx, checkEvery, func() {
		err := c.hub.CheckHistory(ctx)
		if failedChecks++; err == nil {
			failedChecks = 0
			c.health.history.Store(nil)
		} else {
			c.health.history.Store(&err)
		}
		if c.lease.Failing() { // That is an outage, which has its own incident.
			failedChecks, troubled = 0, time.Now()
		}
		var faults []selfcheck.Fault
		if failedChecks > int(streams.Patience/checkEvery) {
			faults = append(faults, selfcheck.Fault{
				Subject: "history", Cause: "NATS cannot store events, so the agents keep them; check the servers that hold stream PATHPULSE_EVENTS", Evidence: []string{err.Error()},
			})
		} else if err != nil {
			faults = append(faults, selfcheck.Fault{Subject: "history", Unknown: true})
		}
		if time.Since(troubled) < reconnecting {
			faults = append(faults, selfcheck.Fault{Subject: "reconnecting", Unknown: true})
		}
		c.reportFaults(selfcheck.Store, faults)
	})
}

// historyBlocked reports whether the agents' events cannot be stored.
func (c *core) historyBlocked() bool {
	return c.hub.Unwritable() != nil || c.health.history.Load() != nil
}

// ready fails while a commit or an event could not be stored. It does not depend on the agents:
// a controller is most needed when they are in trouble.
func (c *core) ready() error {
	if err := c.health.disk.Load(); err != nil {
		return *err
	}
	if c.lease.Failing() {
		return errors.New("NATS does not serve the lease: it is out of reach, has no quorum, or cannot write")
	}
	if err := c.health.history.Load(); err != nil {
		return *err
	}
	return nil
}

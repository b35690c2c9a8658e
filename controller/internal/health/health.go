// Package health checks that the controller can store what it must: on its own disk, and in
// the history of events. It reports what fails as faults, and answers the readiness check.
package health

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/periodic"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

const (
	checkInterval = time.Second
	// reconnectGrace is how long agents get to find NATS again after this controller has.
	reconnectGrace = 15 * time.Second
)

// Config configures a Checker.
type Config struct {
	StateDir string
	NATS     NATS
	// LeaseFailing reports whether NATS does not serve the lease.
	LeaseFailing func() bool
	Faults       selfcheck.Reporter
}

// NATS is the server that keeps the history.
type NATS interface {
	// Unwritable returns why the embedded server cannot write, or nil.
	Unwritable() error
	// CheckHistory fails if an outside server cannot store events.
	CheckHistory(ctx context.Context) error
}

// Checker is safe for concurrent use.
type Checker struct {
	config Config
	// diskErr and historyErr are nil while all is well.
	diskErr    atomic.Pointer[error]
	historyErr atomic.Pointer[error]
}

// New returns a Checker that finds nothing wrong until it runs.
func New(c Config) *Checker { return &Checker{config: c} }

// Run checks until ctx ends. A check of one sort never waits for the other.
func (c *Checker) Run(ctx context.Context) {
	var checks sync.WaitGroup
	checks.Go(func() { c.watchDisk(ctx) })
	checks.Go(func() { c.watchHistory(ctx) })
	checks.Wait()
}

// watchDisk reports a state directory that takes no writes.
func (c *Checker) watchDisk(ctx context.Context) {
	var faults []selfcheck.Fault
	periodic.Run(ctx, checkInterval, func() {
		err := statedir.CheckRoom(c.config.StateDir)
		if err == nil {
			err = c.config.NATS.Unwritable()
		}
		if err == nil {
			faults = nil
			c.diskErr.Store(nil)
		} else if faults == nil { // The first error stands, though others follow from it.
			faults = []selfcheck.Fault{{Cause: fmt.Sprintf("The controller cannot write to its disk: %v; make room there, since it stores no commit or history meanwhile", err)}}
			c.diskErr.Store(&err)
		}
		c.config.Faults.SetFaults(selfcheck.Disk, faults)
	})
}

// watchHistory reports an outside NATS that keeps the lease but not the events.
func (c *Checker) watchHistory(ctx context.Context) {
	var failedChecks int
	var lastOutage time.Time
	periodic.Run(ctx, checkInterval, func() {
		err := c.config.NATS.CheckHistory(ctx)
		if err == nil {
			failedChecks = 0
			c.historyErr.Store(nil)
		} else {
			failedChecks++
			c.historyErr.Store(&err)
		}
		if c.config.LeaseFailing() { // That is an outage, which has its own incident.
			failedChecks = 0
			lastOutage = time.Now()
		}

		var faults []selfcheck.Fault
		if failedChecks > int(streams.Patience/checkInterval) {
			faults = append(faults, selfcheck.Fault{
				Subject:  "history",
				Cause:    "NATS cannot store events, so the agents keep them; check the servers that hold stream PATHPULSE_EVENTS",
				Evidence: []string{err.Error()},
			})
		} else if err != nil {
			faults = append(faults, selfcheck.Fault{Subject: "history", Unknown: true})
		}
		if time.Since(lastOutage) < reconnectGrace {
			faults = append(faults, selfcheck.Fault{Subject: "reconnecting", Unknown: true})
		}
		c.config.Faults.SetFaults(selfcheck.Store, faults)
	})
}

// HistoryBlocked reports whether the agents' events cannot be stored.
func (c *Checker) HistoryBlocked() bool {
	return c.config.NATS.Unwritable() != nil || c.historyErr.Load() != nil
}

// Ready fails while a commit or an event could not be stored. It does not depend on the agents:
// a controller is most needed when they are in trouble.
func (c *Checker) Ready() error {
	if err := c.diskErr.Load(); err != nil {
		return *err
	}
	if c.config.LeaseFailing() {
		return errors.New("NATS does not serve the lease: it is out of reach, has no quorum, or cannot write")
	}
	if err := c.historyErr.Load(); err != nil {
		return *err
	}
	return nil
}

// Package systemd tells the service manager, if there is one, that a daemon is
// ready, alive or stopping (sd_notify(3)).
package systemd

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// Check returns nil if a daemon is doing its work, and else says what is stuck.
type Check = func(context.Context) error

// Supervise runs serve, which must call ready once it serves. From then until ctx
// ends, the watchdog is fed for as long as the check passes.
func Supervise(ctx context.Context, log *slog.Logger, serve func(ready func(Check)) error) error {
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		return fmt.Errorf("systemd's watchdog: %w", err)
	}
	var reporting sync.WaitGroup
	defer reporting.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return serve(func(check Check) {
		reporting.Go(func() {
			notify(log, daemon.SdNotifyReady)
			if limit > 0 {
				feed(ctx, log, limit, check)
			}
			<-ctx.Done()
			notify(log, daemon.SdNotifyStopping)
		})
	})
}

// feed gives a check half of the limit, so that a failure is in the log before
// systemd kills the process.
func feed(ctx context.Context, log *slog.Logger, limit time.Duration, check Check) {
	for tick := time.Tick(limit / 4); ; {
		bounded, cancel := context.WithTimeout(ctx, limit/2)
		err := check(bounded)
		cancel()
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			log.Error("not feeding systemd's watchdog", "error", err)
		default:
			notify(log, daemon.SdNotifyWatchdog)
		}
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

func notify(log *slog.Logger, state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		log.Warn("cannot notify systemd", "state", state, "error", err)
	}
}

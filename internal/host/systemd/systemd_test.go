package systemd

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/testkit/systemdtest"
)

func TestWatchdogIsFedOnlyWhileTheCheckPasses(t *testing.T) {
	manager := systemdtest.Listen(t)
	var log strings.Builder
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	verdicts := make(chan error)
	err := Supervise(ctx, slog.New(slog.NewTextHandler(&log, nil)), func(ready func(Check)) error {
		defer close(verdicts)
		defer stop()
		manager.WantNoMore()
		ready(func(context.Context) error { return <-verdicts })
		verdicts <- nil
		manager.Want("READY=1", "WATCHDOG=1")
		verdicts <- errors.New("it is stuck")
		verdicts <- errors.New("it is stuck")
		manager.WantNoMore()
		verdicts <- nil
		manager.Want("WATCHDOG=1")
		return nil
	})
	manager.Want("STOPPING=1")
	if err != nil || strings.Count(log.String(), "it is stuck") != 2 {
		t.Errorf("got %v, and the log %s", err, &log)
	}
}

func TestWatchdogOfAnotherProcessIsLeftAlone(t *testing.T) {
	manager := systemdtest.Listen(t)
	t.Setenv("WATCHDOG_PID", "2147483647")
	err := Supervise(t.Context(), slog.Default(), func(ready func(Check)) error {
		ready(func(context.Context) error { t.Error("the check ran"); return nil })
		manager.Want("READY=1")
		return nil
	})
	if manager.Want("STOPPING=1"); err != nil {
		t.Error(err)
	}
}

func TestBadWatchdogIntervalIsRefused(t *testing.T) {
	t.Setenv("WATCHDOG_USEC", "soon")
	if err := Supervise(t.Context(), slog.Default(), nil); err == nil || !strings.Contains(err.Error(), "WATCHDOG_USEC") {
		t.Errorf("got %v", err)
	}
}

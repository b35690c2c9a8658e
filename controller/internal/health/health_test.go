package health

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

// world is all that a Checker sees, and keeps what it reports.
type world struct {
	t       *testing.T
	checker *Checker

	mu                  sync.Mutex
	diskErr, historyErr error
	leaseFailing        bool
	faults              map[selfcheck.Topic][]selfcheck.Fault
}

func check(t *testing.T) *world {
	w := &world{t: t, faults: map[selfcheck.Topic][]selfcheck.Fault{}}
	w.checker = New(Config{StateDir: t.TempDir(), NATS: w, LeaseFailing: func() bool { return get(w, &w.leaseFailing) }, Faults: w})
	go w.checker.Run(t.Context())
	synctest.Wait()
	return w
}

func get[T any](w *world, field *T) T {
	w.mu.Lock()
	defer w.mu.Unlock()
	return *field
}

func set[T any](w *world, field *T, value T) {
	w.mu.Lock()
	defer w.mu.Unlock()
	*field = value
}

func (w *world) Unwritable() error                  { return get(w, &w.diskErr) }
func (w *world) CheckHistory(context.Context) error { return get(w, &w.historyErr) }

func (w *world) SetFaults(topic selfcheck.Topic, faults []selfcheck.Fault) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.faults[topic] = faults
}

// expect lets some time pass, and checks that each fault of a topic contains its text.
// One that cannot be told is "unknown" and its subject.
func (w *world) expect(after time.Duration, topic selfcheck.Topic, want ...string) {
	w.t.Helper()
	time.Sleep(after)
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	var got []string
	for _, f := range w.faults[topic] {
		if f.Unknown {
			got = append(got, "unknown "+f.Subject)
		} else {
			got = append(got, f.Cause)
		}
	}
	if !slices.EqualFunc(got, want, strings.Contains) {
		w.t.Errorf("got the faults %q, want %q", got, want)
	}
}

func (w *world) expectReady(ready bool) {
	w.t.Helper()
	if err := w.checker.Ready(); (err == nil) != ready || w.checker.HistoryBlocked() == ready {
		w.t.Errorf("Ready gives %v, and HistoryBlocked %t", err, w.checker.HistoryBlocked())
	}
}

func TestAFullDiskKeepsItsFirstErrorUntilItIsWritable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := check(t)
		w.expectReady(true)
		set(w, &w.diskErr, errors.New("no space left"))
		w.expect(checkInterval, selfcheck.Disk, "no space left")
		set(w, &w.diskErr, errors.New("JetStream is disabled"))
		w.expect(time.Minute, selfcheck.Disk, "no space left")
		w.expectReady(false)
		set(w, &w.diskErr, nil)
		w.expect(checkInterval, selfcheck.Disk)
		w.expectReady(true)
	})
}

func TestAFailingHistoryIsAFaultOnceItOutlastsAnElection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := check(t)
		set(w, &w.historyErr, errors.New("no quorum"))
		w.expect(streams.Patience, selfcheck.Store, "unknown history")
		w.expectReady(false)
		w.expect(checkInterval, selfcheck.Store, "NATS cannot store events")
		set(w, &w.historyErr, nil)
		w.expect(checkInterval, selfcheck.Store)
		w.expectReady(true)
	})
}

func TestAnOutageOfAllNATSIsNoFaultOfTheHistory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := check(t)
		set(w, &w.historyErr, errors.New("no server"))
		set(w, &w.leaseFailing, true)
		w.expect(time.Hour, selfcheck.Store, "unknown history", "unknown reconnecting")
		w.expectReady(false)
		set(w, &w.historyErr, nil)
		set(w, &w.leaseFailing, false)
		w.expect(reconnectGrace-checkInterval, selfcheck.Store, "unknown reconnecting")
		w.expectReady(true)
		w.expect(checkInterval, selfcheck.Store)
	})
}

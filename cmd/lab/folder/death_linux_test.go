package folder

import (
	"errors"
	"os"
	"strings"
	"sync"
	"testing"
)

func TestTheCauseOfADeathIsFound(t *testing.T) {
	const request = "time=2026-01-01T00:00:00Z level=INFO msg=request op=stop node=\"panic: a name\"\n"
	for _, c := range []struct{ log, recorded, want string }{
		{log: request, want: "its supervisor was killed"},
		{log: request, recorded: "label switch: no memory", want: "label switch: no memory"},
		{log: request + "panic: index out of range\n\ngoroutine 7 [running]:\n", want: "its supervisor crashed: panic: index out of range"},
		{log: request + "fatal error: concurrent map writes\n", want: "its supervisor crashed: fatal error: concurrent map writes"},
	} {
		f := newFolder(t)
		lock, err := f.Claim()
		must(t, err)
		must(t, os.WriteFile(f.Log(), []byte(c.log), 0o600))
		if c.recorded != "" {
			must(t, f.RecordDeath(errors.New(c.recorded)))
		}
		if death, err := f.FindDeath(); !errors.Is(err, ErrRunning) {
			t.Errorf("while the lab lives: %v, %v", death, err)
		}
		lock.Close()
		if death, err := f.FindDeath(); death == nil || !strings.HasPrefix(death.Cause, c.want) || death.Log != f.Log() {
			t.Errorf("got %v, %v; want %q", death, err, c.want)
		}
		must(t, f.RemoveStale())
		if death, err := f.FindDeath(); death != nil || err != nil {
			t.Errorf("once the folder is removed: %v, %v", death, err)
		}
	}
}

func TestLookingForADeathKeepsNoLabFromStarting(t *testing.T) {
	f := newFolder(t)
	done := make(chan struct{})
	var looking sync.WaitGroup
	defer looking.Wait()
	defer close(done)
	looking.Go(func() {
		for {
			select {
			case <-done:
				return
			default:
				_, _ = f.FindDeath() // Only its hold on the lock matters.
			}
		}
	})
	for range 1000 {
		lock, err := f.Claim()
		must(t, err)
		lock.Close()
	}
}

package offload

import (
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/nstest"
)

func TestMain(m *testing.M) { nstest.MainAsRoot(m) }

const testMark = 0x5880

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(time.Millisecond) {
		if time.Since(began) > 30*time.Second {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

// load leaves it to the test to close or leave the kernel.
func load(t *testing.T, lease time.Duration, before Remains) *Kernel {
	t.Helper()
	k, err := Open(Options{Owner: t.Name(), Lease: lease, TakenMark: testMark, Before: before, Log: slog.New(slog.DiscardHandler)})
	if err != nil && os.Getenv("CI") == "" && !haveTCX() {
		t.Skip(err)
	}
	nstest.Must(t, err)
	return k
}

func haveTCX() bool {
	_, _, err := programsOn(arriving(1))
	return err == nil
}

func open(t *testing.T) *Kernel {
	t.Helper()
	k := load(t, time.Hour, nil)
	t.Cleanup(func() { nstest.Must(t, k.Close()) })
	return k
}

func (k *Kernel) now() time.Duration { return time.Since(k.epoch) }

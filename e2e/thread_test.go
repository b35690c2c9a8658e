//go:build linux

package e2e

import (
	"fmt"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// onDoomedThread calls f on a thread that then ends, as that of a rig.Node does,
// and returns the thread's id.
func onDoomedThread(f func()) (thread int) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		if thread = unix.Gettid(); thread != os.Getpid() {
			f()
			return
		}
		// Go never ends the main thread. While it is held here, the next try gets another.
		defer runtime.UnlockOSThread()
		thread = onDoomedThread(f)
	}()
	<-done
	return thread
}

func TestALabOutlivesTheThreadThatAskedForIt(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	file := u.write("line.yaml", line)
	thread := onDoomedThread(func() { u.up(file) })
	u.eventually(func() error {
		if _, err := os.Stat(fmt.Sprint("/proc/self/task/", thread)); err == nil {
			return fmt.Errorf("thread %d has not ended", thread)
		}
		return nil
	})
	u.sessions()
	u.run("lab", "cut", "ab")
	u.run("lab", "heal")
	u.awaitHealthy(2)
}

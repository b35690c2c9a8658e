package natsbus

import (
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// machineClock is a reading of the monotonic clock that means something to another process.
type machineClock struct {
	// Boot differs each time that the machine starts. It is empty if it is not known.
	Boot      string        `json:"machine-boot"`
	Monotonic time.Duration `json:"nanoseconds"`
}

func machineClockAt(t time.Time) machineClock {
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	var now unix.Timespec
	if err != nil || unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) != nil {
		return machineClock{}
	}
	return machineClock{Boot: strings.TrimSpace(string(boot)), Monotonic: time.Duration(now.Nano()) - time.Since(t)}
}

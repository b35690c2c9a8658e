package agent

import (
	"errors"
	"fmt"
	"time"
)

const maxHookConcurrency = 256

// Hook is a program that is run when a session changes its state. docs/settings.md
// says what it is told.
type Hook struct {
	// Program is the path of an executable file. Without it there is no hook.
	Program string
	// HoldDown is the least time between two runs for one session. The changes in
	// between become one run, with the latest state.
	HoldDown time.Duration
	// Timeout is how long a run may take, and Concurrency how many may go on at
	// once. Both are required.
	Timeout     time.Duration
	Concurrency int
	// NetAdmin passes CAP_NET_ADMIN on to the program. It inherits no other
	// capability, unless the agent runs as root.
	NetAdmin bool
}

// CheckLimits returns an error if a time or the concurrency is out of range.
func (h Hook) CheckLimits() error {
	switch {
	case h.HoldDown < 0:
		return errors.New("the hook's hold-down must not be negative")
	case h.Timeout <= 0:
		return errors.New("the hook's timeout must be more than 0")
	case h.Concurrency < 1 || h.Concurrency > maxHookConcurrency:
		return fmt.Errorf("the hook's concurrency must be from 1 to %d", maxHookConcurrency)
	}
	return nil
}

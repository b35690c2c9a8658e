// Package agentlimits bounds the settings that an agent is started with. The agent keeps
// to them, and commands check them first, so that a bad value is a mistake in the usage.
package agentlimits

import (
	"errors"
	"fmt"
	"time"
)

// DefaultLease is how long the kernel goes on without the agent.
const DefaultLease = 10 * time.Second

const (
	shortestLease = 2 * time.Second
	longestLease  = 10 * time.Minute

	maxHookConcurrency = 256
)

// CheckLease returns an error if a lease is out of range.
func CheckLease(lease time.Duration) error {
	if lease < shortestLease || lease > longestLease {
		return fmt.Errorf("a lease of %v is not from %v to %v", lease, shortestLease, longestLease)
	}
	return nil
}

// CheckHook returns an error if a time or the concurrency of a hook is out of range.
func CheckHook(holdDown, timeout time.Duration, concurrency int) error {
	switch {
	case holdDown < 0:
		return errors.New("the hook's hold-down must not be negative")
	case timeout <= 0:
		return errors.New("the hook's timeout must be more than 0")
	case concurrency < 1 || concurrency > maxHookConcurrency:
		return fmt.Errorf("the hook's concurrency must be from 1 to %d", maxHookConcurrency)
	}
	return nil
}

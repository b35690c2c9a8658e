package agent

import (
	"errors"
	"fmt"

	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/agent/internal/hook"
	"github.com/pathpulse/pathpulse/bus"
)

const maxHookConcurrency = 256

// newHook returns nil for an agent that has no hook.
func newHook(c Config) (*hook.Queue, error) {
	h := c.Hook
	switch {
	case h.Program == "":
		return nil, nil
	case h.HoldDown < 0:
		return nil, errors.New("the hook's hold-down must not be negative")
	case h.Timeout <= 0:
		return nil, errors.New("the hook's timeout must be more than 0")
	case h.Concurrency < 1 || h.Concurrency > maxHookConcurrency:
		return nil, fmt.Errorf("the hook's concurrency must be from 1 to %d", maxHookConcurrency)
	}
	program, err := hook.NewProgram(h.Program, h.NetAdmin)
	if err != nil {
		return nil, err
	}
	return hook.NewQueue(hook.Config{
		Node: c.Name, Run: program.Run, HoldDown: h.HoldDown, Timeout: h.Timeout, Concurrency: h.Concurrency, Log: c.Log,
	}), nil
}

func sessionOf(s *control.Status) *bus.Session {
	if s == nil {
		return nil
	}
	return &s.Session
}

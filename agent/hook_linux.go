package agent

import (
	"github.com/pathpulse/pathpulse/agent/internal/hook"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/agentlimits"
)

// newHook returns nil for an agent that has no hook.
func newHook(c Config) (*hook.Queue, error) {
	h := c.Hook
	if h.Program == "" {
		return nil, nil
	}
	if err := agentlimits.CheckHook(h.HoldDown, h.Timeout, h.Concurrency); err != nil {
		return nil, err
	}
	program, err := hook.NewProgram(h.Program, h.NetAdmin)
	if err != nil {
		return nil, err
	}
	return hook.NewQueue(hook.Config{
		Node: c.Name, Run: program.Run, HoldDown: h.HoldDown, Timeout: h.Timeout, Concurrency: h.Concurrency, Log: c.Log,
	}), nil
}

func sessionOf(s *status.Status) *bus.Session {
	if s == nil {
		return nil
	}
	return &s.Session
}

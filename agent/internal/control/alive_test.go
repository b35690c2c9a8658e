package control

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/frametest"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// This runs in real time, since virtual time stands still while a mutex is awaited.
func TestAliveNamesWhatIsStuck(t *testing.T) {
	p := New(Options{Host: new(host), Engine: engine.New(frametest.NewPort(func(frame.Out) error { return nil }), new(drop.Counters))})
	awaitFault := func(want string) {
		t.Helper()
		for patience := time.Millisecond; ; patience *= 2 {
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			err := p.Alive(ctx)
			cancel()
			if err == nil || patience > time.Minute {
				t.Fatalf("got %v, want %q", err, want)
			} else if strings.Contains(err.Error(), want) {
				return
			}
		}
	}
	awaitFault("packet loop")

	go p.Engine.Run(t.Context())
	p.mu.Lock()
	awaitFault("control plane")
	p.mu.Unlock()
	if err := p.Alive(t.Context()); err != nil {
		t.Error(err)
	}
}

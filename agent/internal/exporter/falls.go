package exporter

import (
	"sync"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Falls counts the falls of sessions, by kind. The state tree cannot: a sum of
// its down-counts would go backwards when a session is deleted. The zero value is
// ready for concurrent use.
type Falls struct {
	mu     sync.Mutex
	counts map[bus.Kind]uint64
}

// Observe follows a change to a session.
func (f *Falls) Observe(before, after *bus.Session) {
	if before.State != bus.Up || after.DownCount == before.DownCount {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.counts == nil {
		f.counts = make(map[bus.Kind]uint64)
	}
	f.counts[after.Kind]++
}

func (f *Falls) read(_ *yangtree.Node, emit metrics.Emit) {
	for _, kind := range metrics.Names[model.E_PathpulseSessions_SessionKind]() {
		emit(float64(f.of(bus.Kind(kind))), kind)
	}
}

func (f *Falls) of(kind bus.Kind) uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.counts[kind]
}

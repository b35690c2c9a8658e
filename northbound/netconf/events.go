package netconf

import (
	"context"
	"time"

	"github.com/pathpulse/pathpulse/internal/nats/history"
)

// Events is a source of notifications. A controller has a *natsbus.Hub, and an agent a
// source of live events only.
type Events interface {
	// History is as natsbus.Hub has it.
	History(ctx context.Context, since time.Time) (next func() (history.Record, error), err error)
}

// replayer is a source that keeps its events, and has incidents among them.
type replayer interface {
	HistoryAge(ctx context.Context) (created, aged time.Time, err error)
}

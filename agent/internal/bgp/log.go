package bgp

import (
	"context"
	"log/slog"
)

// quiet turns GoBGP's Info records into Debug. They narrate its workings, and
// any stray connection causes one; we log what an operator needs ourselves.
type quiet struct{ next slog.Handler }

func demote(l slog.Level) slog.Level {
	if l == slog.LevelInfo {
		return slog.LevelDebug
	}
	return l
}

func (q quiet) Enabled(ctx context.Context, l slog.Level) bool { return q.next.Enabled(ctx, demote(l)) }
func (q quiet) WithAttrs(attrs []slog.Attr) slog.Handler       { return quiet{q.next.WithAttrs(attrs)} }
func (q quiet) WithGroup(name string) slog.Handler             { return quiet{q.next.WithGroup(name)} }

func (q quiet) Handle(ctx context.Context, r slog.Record) error {
	r.Level = demote(r.Level)
	return q.next.Handle(ctx, r)
}

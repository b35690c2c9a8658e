package reconcile

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// hung is a router that never answers a push.
type hung struct {
	edits  int
	pushes *atomic.Int64
}

func (hung) Refresh(context.Context) error     { return nil }
func (hung) BootID() string                    { return "" }
func (hung) Close()                            {}
func (h hung) Pending(*yangtree.Node) []string { return make([]string, h.edits) }

func (h hung) Push(ctx context.Context, _ *yangtree.Node) error {
	h.pushes.Add(1)
	<-ctx.Done()
	return ctx.Err()
}

func TestLargePushesTakeTurns(t *testing.T) {
	const routers = 3 * maxTurns
	config := schema.Router().Empty()
	for name, c := range map[string]struct {
		edits         int
		flooded       bool
		pause         time.Duration
		first, second int64
	}{
		"small ones do not wait":  {largePush - 1, true, longestTurn, routers, routers},
		"a turn lapses":           {largePush, false, longestTurn, maxTurns, 2 * maxTurns},
		"a flood only holds them": {largePush, true, longestFlood, 0, maxTurns},
	} {
		synctest.Test(t, func(t *testing.T) {
			var pushes atomic.Int64
			r := New(Config{
				Dial:   func(Target) (Router, error) { return hung{c.edits, &pushes}, nil },
				Report: func(string, syncstate.Status) {}, Flooded: func() bool { return c.flooded },
				Ledger: &rig{ledger: map[string]Target{}}, Log: slog.New(slog.DiscardHandler),
			})
			defer r.Close()
			for i := range routers {
				r.Want(Target{Node: fmt.Sprint(i), Agent: "a"}, config, 1)
			}
			time.Sleep(longestTurn / 2)
			first := pushes.Load()
			time.Sleep(c.pause)
			if second := pushes.Load(); first != c.first || second != c.second {
				t.Errorf("%s: %d and then %d pushes began, not %d and %d", name, first, second, c.first, c.second)
			}
		})
	}
}

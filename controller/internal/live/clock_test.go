package live

import (
	"context"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestControllerIsAliveThroughALongCommitButNotAHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hold := make(chan chan struct{}, 1)
		m := New(Config{
			Notify: func(yangtree.Path, *yangtree.Node, *yangtree.Node) {},
			Behind: func() bool { // It is called with the monitor locked.
				if len(hold) > 0 {
					<-<-hold
				}
				return false
			},
			Log: slog.New(slog.DiscardHandler),
		})
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go m.Run(ctx, nil)
		after := func(d time.Duration, alive bool) {
			t.Helper()
			time.Sleep(d)
			if err := m.Alive(ctx); (err == nil) != alive {
				t.Errorf("after %v more: got %v", d, err)
			}
		}
		after(10*time.Minute, true)
		release := make(chan struct{})
		hold <- release
		after(time.Minute, true)
		after(longestHold, false)
		close(release)
		after(time.Second, true)
	})
}

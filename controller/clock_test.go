package controller

import (
	"context"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestControllerIsAliveThroughALongCommitButNotAHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &core{monitor: monitor.New(monitor.Config{
			Notify: func(yangtree.Path, *yangtree.Node, *yangtree.Node) {}, Log: slog.New(slog.DiscardHandler),
		}, time.Now())}
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		p, hold := newPulse(), make(chan chan struct{}, 1)
		go c.tick(ctx, p, func() bool { // It is called with the monitor held.
			if len(hold) > 0 {
				<-<-hold
			}
			return false
		})
		after := func(d time.Duration, alive bool) {
			t.Helper()
			time.Sleep(d)
			if err := p.check(ctx); (err == nil) != alive {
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

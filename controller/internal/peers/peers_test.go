package peers

import (
	"errors"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

func TestANewcomerLearnsOfLocksAndRoutersAndASilentControllerLosesItsLock(t *testing.T) {
	log := slog.New(slog.DiscardHandler)
	hub, err := natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Log: log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(hub.Close)
	var heard sync.Map
	group := func(name string) *Group {
		return New(Config{
			Conn: hub.Store().Conn(), Name: name, Log: log, Notify: func(yangtree.Path, *yangtree.Node, *yangtree.Node) {},
			Ahead: func() { heard.Store("ahead of "+name, true) }, Synced: func(node string, s syncstate.Status) { heard.Store(node, s.Err.Error()) },
		})
	}
	leader, standby := group("a"), group("b")
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() { _ = standby.Run(t.Context()) }) // If it fails, nothing is heard.

	// The leader does not run, so it speaks only when it is made to.
	leader.listening.Store(true)
	leader.Update(func(p *Presence) { *p = Presence{Role: Leader, Revision: 2, Reserved: "a session holds the lock"} })
	leader.Report("pe1", syncstate.Status{Revision: 2, Err: errors.New("unreachable")})
	leader.hear(standby.self)
	eventually(t, "the leader's word", func() bool {
		leader.Update(func(*Presence) {})
		leader.repeatReports()
		_, ahead := heard.Load("ahead of b")
		report, _ := heard.Load("pe1")
		return ahead && report == "unreachable" && standby.Reserved() == `on controller "a", a session holds the lock`
	})
	eventually(t, "its silence", func() bool {
		return standby.Reserved() == "" && standby.State().At(yangtree.MustPath("/network/controllers[name=a]/role")).Value() == "unheard"
	})
}

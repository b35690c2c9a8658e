package reconcile

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// device is a router that holds a config or none.
type device struct {
	mu     *sync.Mutex
	bootID string
	away   bool
	config *yangtree.Node
	tries  int
	pushes int
	// refusal, if set, is the outcome of each push.
	refusal error
}

func (d *device) Refresh(context.Context) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.tries++; d.away {
		return errors.New("unreachable")
	}
	return nil
}

func (d *device) Pending(want *yangtree.Node) []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.config != want {
		return []string{"/config"}
	}
	return nil
}

func (d *device) Push(_ context.Context, want *yangtree.Node) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.config == want {
		return nil
	}
	if d.pushes++; d.refusal == nil {
		d.config = want
	}
	return d.refusal
}

func (d *device) BootID() string { return d.bootID }
func (d *device) Close()         {}

// rig is a Reconciler with devices at the addresses "a" and "b". Its lock is held
// by the test, except while time passes.
type rig struct {
	*Reconciler
	lock   sync.Mutex
	a, b   *device
	ledger map[string]Target
	status syncstate.Status
}

func (r *rig) Put(_ context.Context, key string, t Target) error {
	r.lock.Lock()
	defer r.lock.Unlock()
	r.ledger[key] = t
	return nil
}

func (r *rig) Delete(_ context.Context, key string) error {
	r.lock.Lock()
	defer r.lock.Unlock()
	delete(r.ledger, key)
	return nil
}

func (r *rig) pass(d time.Duration) {
	r.lock.Unlock()
	time.Sleep(d)
	synctest.Wait()
	r.lock.Lock()
}

func run(t *testing.T, test func(r *rig, config *yangtree.Node)) {
	config := schema.Router().Empty()
	synctest.Test(t, func(*testing.T) {
		r := &rig{ledger: map[string]Target{}}
		r.a, r.b = &device{mu: &r.lock, bootID: "a"}, &device{mu: &r.lock, bootID: "b"}
		r.Reconciler = New(Config{
			Dial: func(t Target) (Router, error) {
				return map[string]*device{"a": r.a, "alias of a": r.a, "b": r.b}[t.Agent], nil
			},
			Report: func(_ string, s syncstate.Status) {
				r.lock.Lock()
				defer r.lock.Unlock()
				r.status = s
			},
			Ledger: r, Log: slog.New(slog.DiscardHandler),
		})
		defer r.Close()
		r.lock.Lock()
		defer r.lock.Unlock()
		test(r, config)
	})
}

func TestRetriesWithBackoff(t *testing.T) {
	run(t, func(r *rig, config *yangtree.Node) {
		r.a.away = true
		r.Want(Target{Node: "pe1", Agent: "a"}, config, 7)
		r.pass(time.Minute)
		if r.status.Err == nil || len(r.status.Pending) != 1 || r.a.tries < 10 || r.a.tries > 20 {
			t.Errorf("status %+v after %d tries", r.status, r.a.tries)
		}
		r.a.away = false
		r.pass(lastRetry)
		if r.a.config != config || r.status.Revision != 7 || r.status.Err != nil || r.status.Pending != nil {
			t.Errorf("status %+v", r.status)
		}
	})
}

func TestOnlyAHeartbeatWithNewsCausesACheck(t *testing.T) {
	run(t, func(r *rig, config *yangtree.Node) {
		r.Want(Target{Node: "pe1", Agent: "a"}, config, 1)
		r.Heard("pe1", "boot", 1)
		r.pass(time.Second)
		for _, c := range []struct {
			heartbeat
			repaired bool
		}{{heartbeat{"boot", 1}, false}, {heartbeat{"boot", 2}, true}, {heartbeat{"next", 2}, true}} {
			r.a.config, r.a.bootID = nil, c.bootID
			r.Heard("pe1", c.bootID, c.revision)
			if r.pass(time.Second); (r.a.config != nil) != c.repaired {
				t.Errorf("%+v: not so", c)
			}
		}
		r.a.config = nil
		if r.pass(recheck); r.a.config == nil {
			t.Error("a router with no heartbeats is never checked")
		}
	})
}

func TestChangeOfAgent(t *testing.T) {
	run(t, func(r *rig, config *yangtree.Node) {
		r.Want(Target{Node: "pe1", Agent: "a"}, config, 1)
		r.pass(time.Second)
		r.Want(Target{Node: "pe1", Agent: "alias of a"}, config, 2)
		if r.pass(time.Second); r.a.config == nil || len(r.ledger) != 1 {
			t.Errorf("a new address for the same agent withdrew its config, or left the ledger at %v", r.ledger)
		}
		r.b.away = true
		r.Want(Target{Node: "pe1", Agent: "b"}, config, 3)
		if r.pass(time.Hour); r.a.config == nil {
			t.Error("a new address that does not answer, and may be the same agent's, withdrew its config")
		}
		r.b.away = false
		if r.pass(2 * lastRetry); r.a.config != nil || r.b.config == nil || len(r.ledger) != 1 {
			t.Errorf("the config did not move; the ledger has %v", r.ledger)
		}
	})
}

func TestWithdrawalWaitsForTheRouterButNotForEver(t *testing.T) {
	run(t, func(r *rig, config *yangtree.Node) {
		r.Want(Target{Node: "pe1", Agent: "a"}, config, 1)
		r.Want(Target{Node: "pe2", Agent: "b"}, config, 1)
		r.pass(time.Second)
		r.a.away, r.b.away = true, true
		r.Release("pe1")
		r.Release("pe2")
		r.pass(time.Hour)
		r.a.away = false
		if r.pass(lastRetry); r.a.config != nil || len(r.ledger) != 1 {
			t.Errorf("not withdrawn; the ledger has %v", r.ledger)
		}
		if r.pass(withdrawFor); len(r.ledger) != 0 {
			t.Errorf("the ledger has %v", r.ledger)
		}
	})
}

func TestResumeWithdrawsOnlyFromRoutersThatLeft(t *testing.T) {
	run(t, func(r *rig, config *yangtree.Node) {
		r.a.config, r.b.config = config, config
		r.Want(Target{Node: "pe1", Agent: "a"}, config, 1)
		r.Resume(Target{Node: "pe1", Agent: "a"})
		r.Resume(Target{Node: "pe2", Agent: "b"})
		if r.pass(time.Second); r.a.config == nil || r.b.config != nil {
			t.Errorf("pe1 has config: %t; pe2: %t", r.a.config != nil, r.b.config != nil)
		}
	})
}

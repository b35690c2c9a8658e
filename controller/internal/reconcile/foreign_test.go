package reconcile

import (
	"errors"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

func foreignAt(node, password string) Target {
	return Target{Node: node, Agent: "a", Login: southbound.Login{User: "ops", Password: password}}
}

func TestANewLoginIsTheSameRouter(t *testing.T) {
	run(t, func(r *rig, config *yangtree.Node) {
		for _, password := range []string{"old", "new"} {
			target := foreignAt("pe1", password)
			r.Want(target, config, 1)
			if r.pass(time.Minute); r.a.config != config || len(r.ledger) != 1 || r.ledger[target.key()] != target {
				t.Errorf("with the %s password: configured %v, ledger %v", password, r.a.config != nil, r.ledger)
			}
		}
		r.Release("pe1")
		if r.pass(time.Minute); r.a.config != nil || len(r.ledger) != 0 {
			t.Error("our config was not withdrawn")
		}
	})
}

func TestARenamedForeignRouterKeepsItsConfig(t *testing.T) {
	run(t, func(r *rig, config *yangtree.Node) {
		r.Want(foreignAt("old", "p"), config, 1)
		r.pass(time.Second)
		r.Want(foreignAt("new", "p"), config, 2)
		r.pass(time.Second)
		r.Release("old")
		if r.pass(time.Second); r.a.config != config || len(r.ledger) != 1 {
			t.Errorf("configured %v, ledger %v", r.a.config != nil, r.ledger)
		}
	})
}

func TestARouterThatRefusesIsTriedSeldomUntilSomethingChanges(t *testing.T) {
	for name, c := range map[string]struct {
		change func(r *rig, config *yangtree.Node)
		within time.Duration
	}{
		"nothing that we see": {func(*rig, *yangtree.Node) {}, lastRefusedRetry},
		"its modules":         {func(r *rig, _ *yangtree.Node) { r.Heard("pe1", "", 2) }, time.Second},
		"the intent":          {func(r *rig, config *yangtree.Node) { r.Want(foreignAt("pe1", "p"), config, 2) }, time.Second},
	} {
		run(t, func(r *rig, config *yangtree.Node) {
			r.a.refusal = &southbound.Refusal{Err: errors.New("it lacks a module")}
			r.Want(foreignAt("pe1", "p"), config, 1)
			if r.pass(time.Hour); r.a.tries > 16 || r.status.Err == nil {
				t.Errorf("%d tries in an hour, and the status is %+v", r.a.tries, r.status)
			}
			r.a.refusal = nil
			c.change(r, config)
			if r.pass(c.within); r.a.config != config || r.status.Err != nil {
				t.Errorf("after a change of %s the status is %+v", name, r.status)
			}
		})
	}
}

func TestABusyRouterIsTriedTwiceAMinute(t *testing.T) {
	run(t, func(r *rig, config *yangtree.Node) {
		r.a.refusal = &southbound.Refusal{Err: errors.New("it is locked"), Busy: true}
		r.Want(foreignAt("pe1", "p"), config, 1)
		if r.pass(time.Hour); r.a.tries < 120 || r.a.tries > 125 {
			t.Errorf("%d tries in an hour", r.a.tries)
		}
	})
}

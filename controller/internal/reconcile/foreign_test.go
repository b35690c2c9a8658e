package reconcile

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangtree"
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

package fleet

import (
	"context"
	"errors"

	"github.com/pathpulse/pathpulse/controller/internal/poll"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// dial returns a client that cannot configure the router once this controller is deposed.
func (f *Fleet) dial(t reconcile.Target) (reconcile.Router, error) {
	if t.Foreign() {
		router, err := f.dialForeign(t.Agent, t.Login)
		if err != nil {
			return nil, err
		}
		return unfenced{Router: router, inCharge: f.config.Lease.Held}, nil
	}
	router, err := southbound.Dial(t.Node, t.Agent, f.config.Identity)
	if err != nil {
		return nil, err
	}
	router.Arbitrate(f.config.Lease)
	router.Introduce(f.config.Name, f.config.Port)
	return router, nil
}

func (f *Fleet) dialPolled(t poll.Target) (poll.Router, error) {
	return f.dialForeign(t.Addr, t.Login)
}

// dialForeign keeps a controller without TLS to loopback, as with agents.
func (f *Fleet) dialForeign(addr string, login southbound.Login) (*southbound.Foreign, error) {
	if f.config.Identity == nil {
		if err := pki.RequireLoopback(addr); err != nil {
			return nil, err
		}
	}
	return southbound.DialForeign(addr, login)
}

// unfenced is a router without master arbitration. All that keeps a deposed controller from
// it is a last look at the lease.
type unfenced struct {
	reconcile.Router
	inCharge func() bool
}

func (r unfenced) Push(ctx context.Context, want *yangtree.Node) error {
	if !r.inCharge() {
		return errors.New("this controller is no longer in charge")
	}
	return r.Router.Push(ctx, want)
}

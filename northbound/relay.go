package northbound

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"

	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// retryInterval is the time between attempts to subscribe to a router that is away.
const retryInterval = 500 * time.Millisecond

const (
	// RelayWindow is the flow-control window that the clients in Config.Targets must be given.
	// It is what a router can send on a call whose subscriber has stalled.
	RelayWindow = 64 << 10
	// feedCost is for that, a small message, and a feed's goroutines.
	feedCost = RelayWindow + 64<<10
	// routerRoom is what each router adds to each group's memory. It lets a user have
	// two subscriptions to all of them.
	routerRoom = 3 * feedCost
)

// relay is the source of a subscription that has a target. It makes the same
// subscription on each router and holds no queue: a slow subscriber holds up its
// own calls, until a router ends one for being too far behind.
type relay struct {
	targets targets
	list    *gnmi.SubscriptionList
	out     *outlet
	log     *slog.Logger
	// named are the top-level nodes that the subscription names.
	named  map[branch]bool
	feeds  map[string]*feed
	budget *budget.Budget
	// release gives back its place among the relays.
	release func()
}

func (s *gnmiServer) newRelay(out *outlet, list *gnmi.SubscriptionList) (*relay, error) {
	r := &relay{targets: s.Targets, list: list, out: out, log: s.Log, budget: s.Budget, named: map[branch]bool{}, feeds: map[string]*feed{}}
	for _, requested := range list.GetSubscription() {
		path, err := resolveOnRouter(list.GetPrefix(), requested.GetPath())
		if err == nil {
			_, err = newSubscription(path, list.GetMode(), requested)
		}
		if err != nil {
			return nil, err
		}
		if len(path) > 0 && path[0].Name != yangtree.Any && !isBeneath(path[0]) {
			r.named[branch{originOf(list.GetPrefix(), requested.GetPath()), path[0].Name}] = true
		}
	}
	var err error
	r.release, err = s.relayed.Take(out.call().user)
	return r, exhausted(err)
}

func (r *relay) close() { r.release() }

// reserve takes the memory for one call to a router.
func (r *relay) reserve() (giveBack func(), err error) {
	routers, _ := r.targets()
	r.budget.Grow(budget.ForRouters, routerRoom*len(routers))
	memory := r.out.call().memory
	return func() { memory.Return(feedCost) }, exhausted(memory.Take(feedCost))
}

func (r *relay) target() string { return r.list.GetPrefix().GetTarget() }

// snapshot reads each router once. What an earlier one showed of a router that is
// now gone is deleted.
func (r *relay) snapshot(ctx context.Context, quiet bool) error {
	routers, _, unknown := r.targets.choose(r.target())
	for name, f := range r.feeds {
		if routers[name] != f.router {
			delete(r.feeds, name)
			if err := f.withdraw(); err != nil {
				return err
			}
		}
	}
	if unknown != nil {
		return unknown
	}
	group, ctx := errgroup.WithContext(ctx)
	for name, router := range routers {
		if r.feeds[name] == nil {
			r.feeds[name] = &feed{relay: r, name: name, router: router}
		}
		f := r.feeds[name]
		group.Go(func() error { return f.attempt(ctx, gnmi.SubscriptionList_ONCE, quiet, func() error { return nil }) })
	}
	return group.Wait()
}

// stream keeps a feed running for each router, as they come and go. It is synced
// once each of the first routers has sent its state or failed to.
func (r *relay) stream(ctx context.Context, quiet bool, synced func() error) error {
	routers, changed, err := r.targets.choose(r.target())
	if err != nil {
		return err
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	start := func(name string, quiet bool, settled func() error) {
		ctx, cancel := context.WithCancel(ctx)
		done := make(chan struct{})
		f := &feed{relay: r, name: name, router: routers[name], stop: func() { cancel(); <-done }}
		r.feeds[name] = f
		running.Go(func() {
			defer close(done)
			if err := f.follow(ctx, quiet, sync.OnceValue(settled)); err != nil {
				fail(err)
			}
		})
	}
	settled := onLast(len(routers)+1, func() error {
		if ctx.Err() != nil {
			return context.Cause(ctx) // The feeds were cut short.
		}
		return synced()
	})
	for name := range routers {
		start(name, quiet, settled)
	}
	for err = settled(); err == nil; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-changed:
		}
		routers, changed, err = r.targets.choose(r.target())
		for name, f := range r.feeds {
			if routers[name] != f.router {
				f.stop() // Its deletes go before anything from the router's new address.
				delete(r.feeds, name)
			}
		}
		for name := range routers {
			if r.feeds[name] == nil {
				start(name, false, func() error { return nil })
			}
		}
	}
	return err
}

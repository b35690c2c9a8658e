package northbound

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// branch is a top-level node of a router's data.
type branch struct{ origin, name string }

// feed is one router's part of a relay.
type feed struct {
	relay  *relay
	name   string
	router gnmi.GNMIClient
	// stop ends follow, and waits for it.
	stop func()

	// shown is where the subscriber may hold data. It is nil while the router is away.
	shown map[branch]bool
	// latest is the highest timestamp passed on, by the router's clock.
	latest int64
}

// follow streams from the router until ctx ends, subscribing afresh after each
// failure. It calls settled when the first state has been sent, or will not be.
func (f *feed) follow(ctx context.Context, quiet bool, settled func() error) error {
	for ; ; quiet = false {
		if err := f.attempt(ctx, gnmi.SubscriptionList_STREAM, quiet, settled); err != nil {
			return err
		}
		if err := settled(); err != nil || !pause(ctx, retryInterval) {
			return err
		}
	}
}

// attempt makes one call to the router, and withdraws its data if that fails. It
// returns an error only if the whole subscription must end.
func (f *feed) attempt(ctx context.Context, mode gnmi.SubscriptionList_Mode, quiet bool, synced func() error) error {
	giveBack, err := f.relay.reserve()
	if err != nil {
		return err
	}
	err = f.pass(ctx, mode, quiet, synced)
	giveBack()
	if err == nil {
		return nil
	}
	wasShown := f.shown != nil
	if err := f.withdraw(); err != nil {
		return err
	}
	// It is the subscriber who has fallen behind or is at a limit, and must hear of the gap.
	behind := status.Code(err) == codes.ResourceExhausted
	routers, _ := f.relay.targets()
	switch cut := ctx.Err(); {
	case mode == gnmi.SubscriptionList_STREAM && (cut != nil || routers[f.name] != f.router):
		return nil //nolint:nilerr // The relay is stopping this feed, or is about to.
	case cut != nil:
		return cut
	case behind || f.relay.target() != allTargets:
		return routerError(f.name, err)
	case wasShown:
		f.relay.log.Warn("a subscription lost a router", "node", f.name, "error", routerError(f.name, err))
	}
	return nil
}

// pass subscribes and hands each notification on as it is, but for its target.
func (f *feed) pass(ctx context.Context, mode gnmi.SubscriptionList_Mode, quiet bool, synced func() error) error {
	ctx, cancel := whileAnswering(ctx, f.router)
	defer cancel()
	call, err := f.router.Subscribe(ctx)
	if err != nil {
		return err
	}
	asked := f.relay.list // All the feeds share its paths.
	list := &gnmi.SubscriptionList{
		Prefix: asked.GetPrefix(), Subscription: asked.GetSubscription(), AllowAggregation: asked.GetAllowAggregation(),
		UseModels: asked.GetUseModels(), Encoding: asked.GetEncoding(), Mode: mode, UpdatesOnly: quiet,
	}
	// After io.EOF it is Recv that tells why.
	if err := call.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	for {
		resp, err := call.Recv()
		if err != nil {
			return err
		}
		if f.shown == nil {
			f.shown = maps.Clone(f.relay.named)
		}
		if n := resp.GetUpdate(); n != nil {
			f.note(n)
			setTarget(n, f.name)
			err = f.relay.out.notify(n)
		} else if err = synced(); mode == gnmi.SubscriptionList_ONCE {
			return err
		}
		if err != nil {
			return err
		}
	}
}

func (f *feed) note(n *gnmi.Notification) {
	f.latest = max(f.latest, n.GetTimestamp())
	for _, u := range n.GetUpdate() {
		elems := n.GetPrefix().GetElem()
		if len(elems) == 0 {
			elems = u.GetPath().GetElem()
		}
		if len(elems) > 0 {
			f.shown[branch{n.GetPrefix().GetOrigin(), elems[0].GetName()}] = true
		}
	}
}

// withdraw deletes the router's data from the subscriber's view. It names the
// top-level nodes, since caches mishandle a delete of the root, and is dated after
// all that it deletes, since they ignore one that is not.
func (f *feed) withdraw() error {
	when := max(time.Now().UnixNano(), f.latest+1)
	branches := slices.SortedFunc(maps.Keys(f.shown), func(a, b branch) int {
		return cmp.Or(cmp.Compare(a.origin, b.origin), cmp.Compare(a.name, b.name))
	})
	f.shown = nil
	for _, b := range branches {
		err := f.relay.out.notify(&gnmi.Notification{
			Timestamp: when, Prefix: &gnmi.Path{Target: f.name, Origin: b.origin},
			Delete: []*gnmi.Path{{Elem: []*gnmi.PathElem{{Name: b.name}}}},
		})
		if err != nil {
			return err
		}
	}
	return nil
}

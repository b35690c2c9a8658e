package northbound

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
)

// source feeds a Subscribe call: from one tree, from several, or from routers.
type source interface {
	// snapshot sends the present state, unless told to be quiet.
	snapshot(ctx context.Context, quiet bool) error
	// stream sends a snapshot, calls synced, and sends updates until it fails.
	stream(ctx context.Context, quiet bool, synced func() error) error
}

// sources are several that act as one.
type sources []source

func (all sources) snapshot(ctx context.Context, quiet bool) error {
	for _, s := range all {
		if err := s.snapshot(ctx, quiet); err != nil {
			return err
		}
	}
	return nil
}

func (all sources) stream(ctx context.Context, quiet bool, synced func() error) error {
	group, ctx := errgroup.WithContext(ctx)
	synced = onLast(len(all), synced)
	for _, s := range all {
		group.Go(func() error { return s.stream(ctx, quiet, synced) })
	}
	return group.Wait()
}

// onLast returns a function whose nth call, and no other, calls f.
func onLast(n int, f func() error) func() error {
	var calls atomic.Int64
	return func() error {
		if calls.Add(1) == int64(n) {
			return f()
		}
		return nil
	}
}

// outlet lets several goroutines send to one subscriber.
type outlet struct {
	mu     sync.Mutex
	stream gnmi.GNMI_SubscribeServer
}

func (o *outlet) send(resp *gnmi.SubscribeResponse) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.stream.Send(resp)
}

func (o *outlet) notify(n *gnmi.Notification) error {
	return o.send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: n}})
}

func (o *outlet) sync() error {
	return o.send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}})
}

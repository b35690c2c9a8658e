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
	// close gives back the memory that it holds.
	close()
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

func (all sources) close() {
	for _, s := range all {
		s.close()
	}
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
	mu      sync.Mutex
	stream  gnmi.GNMI_SubscribeServer
	receipt *receipt
	// ctx is that of the subscription, which end ends even while it waits to send.
	ctx context.Context
	end context.CancelCauseFunc
}

func (o *outlet) call() *call { return o.receipt.call }

// send encodes before it waits, so that a stalled subscriber holds only the wire format.
// Paid is the memory that has been taken for the message.
func (o *outlet) send(resp *gnmi.SubscribeResponse, paid int) error {
	out, err := o.receipt.encode(resp, paid)
	if err != nil {
		return err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if err := o.call().awaitWindow(o.ctx, out); err != nil {
		return err
	}
	return o.stream.SendMsg(out)
}

func (o *outlet) notify(n *gnmi.Notification) error { return o.notifyPaid(n, 0) }

func (o *outlet) notifyPaid(n *gnmi.Notification, paid int) error {
	return o.send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: n}}, paid)
}

func (o *outlet) sync() error {
	return o.send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}}, 0)
}

package northbound

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// perPath and perPathElem are the memory of a subscribed path, with its prefix filled in.
const perPath, perPathElem = 512, 128

var errStopping = status.Error(codes.Unavailable, "the server is stopping")

// subscriber is the source of what one Subscribe call wants from one tree.
type subscriber struct {
	tree          tree
	subscriptions []*subscription
	out           *sender
	server        *gnmiServer
	// models are the names in use_models.
	models string
	// watching says that changes are being followed.
	watching bool
}

// Subscribe implements gNMI §3.5.
func (s *gnmiServer) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	c := callOf(stream.Context())
	release, err := s.subscriptions.Take(c.user)
	if err != nil {
		return exhausted(err)
	}
	defer release()
	list, err := s.receiveList(stream)
	if err != nil {
		return err
	}
	ctx, end := context.WithCancelCause(stream.Context())
	defer end(nil)
	var from source
	out := &outlet{stream: stream, receipt: receiptOf(ctx), ctx: ctx, end: end}
	if s.relays(list.GetPrefix()) {
		ctx = onBehalfOf(ctx, c.user)
		from, err = s.newRelay(out, list)
	} else {
		from, err = s.newSubscribers(out, list)
	}
	if err != nil {
		return err
	}
	defer from.close()
	defer context.AfterFunc(s.running, func() { end(errStopping) })()

	switch list.GetMode() {
	case gnmi.SubscriptionList_ONCE:
		err = sendOnce(ctx, from, out, list.GetUpdatesOnly())
	case gnmi.SubscriptionList_POLL:
		polls := make(chan struct{})
		go receivePolls(ctx, stream, polls, end)
		err = answerPolls(ctx, from, out, list.GetUpdatesOnly(), polls)
	case gnmi.SubscriptionList_STREAM:
		go receivePolls(ctx, stream, nil, end)
		err = from.stream(ctx, list.GetUpdatesOnly(), out.sync)
	default:
		return status.Errorf(codes.InvalidArgument, "mode %v is not known", list.GetMode())
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if _, isStatus := status.FromError(err); isStatus {
		return err
	}
	return statusOf(err, codes.Internal)
}

func (s *gnmiServer) receiveList(stream gnmi.GNMI_SubscribeServer) (*gnmi.SubscriptionList, error) {
	req, err := stream.Recv()
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	list := req.GetSubscribe()
	switch {
	case list == nil:
		return nil, status.Error(codes.InvalidArgument, "there is no subscription yet: the first message must be a subscription list")
	case len(list.GetSubscription()) == 0:
		return nil, status.Error(codes.InvalidArgument, "the subscription list has no subscriptions")
	case list.GetQos().GetMarking() != 0:
		return nil, status.Error(codes.Unimplemented, "QoS marking is not supported: leave it out, or set it to 0")
	}
	return list, cmp.Or(refuseExtensions(req.GetExtension()), s.checkRead(list, len(list.GetSubscription())))
}

// receivePolls reads what follows the subscription list. That may only be polls,
// and nothing at all if polls is nil (gNMI §3.5.1.1).
func receivePolls(ctx context.Context, stream gnmi.GNMI_SubscribeServer, polls chan<- struct{}, end context.CancelCauseFunc) {
	for {
		req, err := stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			if polls != nil {
				close(polls)
			}
			return
		case err != nil:
		case req.GetPoll() == nil:
			err = status.Error(codes.InvalidArgument, "a subscription cannot be changed: make another Subscribe call")
		case polls == nil:
			err = status.Error(codes.InvalidArgument, "only a POLL subscription can be polled")
		default:
			err = refuseExtensions(req.GetExtension())
		}
		if err != nil {
			end(err)
			return
		}
		select {
		case polls <- struct{}{}:
		case <-ctx.Done():
			return
		}
	}
}

// newSubscribers returns a subscriber for each tree that the list has paths in.
func (s *gnmiServer) newSubscribers(out *outlet, list *gnmi.SubscriptionList) (sources, error) {
	prefix := list.GetPrefix()
	var all sources
	bySchema := map[*yangtree.Schema]*subscriber{}
	for _, requested := range list.GetSubscription() {
		t, path, err := s.locate(prefix, requested.GetPath(), codes.Unimplemented)
		if err != nil {
			return nil, err
		}
		one, err := newSubscription(path, list.GetMode(), requested)
		if err != nil {
			return nil, err
		}
		if err := out.call().memory.Take(perPath + perPathElem*len(path)); err != nil {
			return nil, exhausted(err)
		}
		sub := bySchema[t.Schema()]
		if sub == nil {
			sub = &subscriber{tree: usingModels(t, list.GetUseModels()), out: &sender{outlet: out, schema: t.Schema(), encoding: list.GetEncoding(), target: prefix.GetTarget()}}
			sub.server, sub.models = s, strings.Join(modelNames(list.GetUseModels()), " ")
			bySchema[t.Schema()], all = sub, append(all, sub)
		}
		sub.subscriptions = append(sub.subscriptions, one)
		sub.out.origin = cmp.Or(sub.out.origin, originOf(prefix, requested.GetPath()))
	}
	return all, nil
}

func (s *subscriber) snapshot(ctx context.Context, quiet bool) error {
	var sent []pattern
	for _, one := range s.subscriptions {
		if quiet && !one.suppress {
			continue
		}
		root, release, err := s.read(ctx, one)
		if err != nil {
			return err
		}
		if !quiet {
			err = s.out.sendState(time.Now(), root, one.pattern, sent)
			sent = append(sent, one.pattern)
		}
		release()
		if err != nil {
			return err
		}
	}
	return nil
}

// read returns a subscription's state. Call release when it has been sent: that lets go of
// it or, if it is kept as the last sample, of the sample before.
func (s *subscriber) read(ctx context.Context, one *subscription) (root *yangtree.Node, release func(), err error) {
	root, release, err = s.server.snapshots.read(ctx, snapshotRequest{
		user: s.out.outlet.call().user, tree: s.tree, models: s.models, path: yangtree.Path(one.pattern), watched: s.watching && !one.sampled(),
	})
	if err == nil && one.sampled() {
		one.last = root
		release, one.releaseLast = one.releaseLast, release
	}
	return root, release, err
}

func (s *subscriber) close() {
	for _, one := range s.subscriptions {
		one.releaseLast()
	}
}

func sendOnce(ctx context.Context, from source, out *outlet, quiet bool) error {
	if err := from.snapshot(ctx, quiet); err != nil {
		return err
	}
	return out.sync()
}

func answerPolls(ctx context.Context, from source, out *outlet, updatesOnly bool, polls <-chan struct{}) error {
	for quiet := updatesOnly; ; quiet = false {
		if err := sendOnce(ctx, from, out, quiet); err != nil {
			return err
		}
		select {
		case _, more := <-polls:
			if !more {
				return nil
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

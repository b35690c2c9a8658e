package northbound

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// minInterval is the least time between samples, or between heartbeats.
const minInterval = 100 * time.Millisecond

// perEdit is the memory of an edit whose path is shared, and perDiffEdit that of one with its own.
const perEdit, perDiffEdit = 64, 256

// subscription is one path of a Subscribe call.
type subscription struct {
	pattern           pattern
	sample, heartbeat schedule
	// suppress leaves out of a sample what is the same as in last.
	suppress bool
	last     *yangtree.Node
	// releaseLast gives back the memory of last.
	releaseLast func()
}

func newSubscription(path yangtree.Path, mode gnmi.SubscriptionList_Mode, req *gnmi.Subscription) (*subscription, error) {
	s := &subscription{pattern: pattern(path), releaseLast: func() {}}
	if mode != gnmi.SubscriptionList_STREAM {
		return s, nil
	}
	return s, s.setMode(req)
}

func (s *subscription) sampled() bool { return s.sample.interval > 0 }

// setMode implements gNMI §3.5.1.5.2.
func (s *subscription) setMode(req *gnmi.Subscription) (err error) {
	switch req.GetMode() {
	case gnmi.SubscriptionMode_ON_CHANGE:
	case gnmi.SubscriptionMode_TARGET_DEFINED:
		if req.GetSampleInterval() != 0 {
			return status.Error(codes.InvalidArgument, "a sample interval needs the mode SAMPLE")
		}
	case gnmi.SubscriptionMode_SAMPLE:
		s.suppress = req.GetSuppressRedundant()
		if s.sample, err = every(cmp.Or(req.GetSampleInterval(), uint64(minInterval)), "sample"); err != nil {
			return err
		}
	default:
		return status.Errorf(codes.InvalidArgument, "subscription mode %v is not known", req.GetMode())
	}
	if req.GetHeartbeatInterval() != 0 {
		s.heartbeat, err = every(req.GetHeartbeatInterval(), "heartbeat")
	}
	return err
}

// schedule is something that recurs. The zero schedule never does.
type schedule struct {
	interval time.Duration
	next     time.Time
}

func every(nanoseconds uint64, what string) (schedule, error) {
	interval := time.Duration(min(nanoseconds, math.MaxInt64))
	if interval < minInterval {
		return schedule{}, status.Errorf(codes.InvalidArgument, "a %s interval of %v is too short: the least is %v, given in nanoseconds", what, interval, minInterval)
	}
	return schedule{interval, time.Now().Add(interval)}, nil
}

// due reports whether the time has come, and if so moves on to the next. Times
// that were missed are not made up for.
func (s *schedule) due(now time.Time) bool {
	if s.interval == 0 || now.Before(s.next) {
		return false
	}
	if s.next = s.next.Add(s.interval); !s.next.After(now) {
		s.next = now.Add(s.interval)
	}
	return true
}

// stream watches before it reads the initial state, so no change falls between
// the two. One that is already part of that state is merely sent again.
func (s *subscriber) stream(ctx context.Context, quiet bool, synced func() error) error {
	var onChange []pattern
	var paths []yangtree.Path
	for _, one := range s.subscriptions {
		if !one.sampled() {
			onChange, paths = append(onChange, one.pattern), append(paths, yangtree.Path(one.pattern))
		}
	}
	watch, err := s.follow(ctx, paths)
	if err != nil {
		return err
	}
	defer watch.Close()
	s.watching = true
	err = s.snapshot(ctx, quiet)
	s.watching = false // A heartbeat has fresh counters.
	if err == nil {
		err = synced()
	}
	for err == nil && ctx.Err() == nil {
		if err = s.forward(ctx, watch, onChange); err == nil {
			err = s.sendDue(ctx)
		}
	}
	return cmp.Or(err, ctx.Err())
}

// follow starts a watch that is paid for, and ends the subscription if it overflows.
func (s *subscriber) follow(ctx context.Context, paths []yangtree.Path) (changes, error) {
	out := s.out.outlet
	built, err := s.server.Budget.Build(ctx, out.call().user)
	if err != nil {
		return nil, err
	}
	defer built()
	watch, err := s.tree.follow(ctx, paths)
	if err != nil {
		return nil, err
	}
	size := watch.Footprint()
	s.server.Budget.Grow(budget.ForState, stateRoom*size)
	if err := out.call().memory.Take(size); err != nil {
		watch.Close()
		return nil, exhausted(err)
	}
	watch.OnOverflow(func() { out.end(datastore.ErrOverflow) })
	return watch, nil
}

// forward sends the next change, if one comes before a sample or heartbeat is due.
func (s *subscriber) forward(ctx context.Context, watch changes, onChange []pattern) error {
	if due, ok := s.nextDue(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, due)
		defer cancel()
	}
	change, err := watch.Next(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil
	}
	if err != nil {
		return err
	}
	if !change.Shared {
		giveBack, err := s.charge(perEdit * len(change.Edits))
		if err != nil {
			return err
		}
		defer giveBack()
	}
	return s.out.sendEdits(change.Time, change.Edits, onChange)
}

func (s *subscriber) nextDue() (due time.Time, ok bool) {
	for _, one := range s.subscriptions {
		for _, when := range []schedule{one.sample, one.heartbeat} {
			if when.interval > 0 && (!ok || when.next.Before(due)) {
				due, ok = when.next, true
			}
		}
	}
	return due, ok
}

func (s *subscriber) sendDue(ctx context.Context) error {
	now := time.Now()
	for _, one := range s.subscriptions {
		if sample, heartbeat := one.sample.due(now), one.heartbeat.due(now); sample || heartbeat {
			if err := s.resend(ctx, one, heartbeat || !one.suppress); err != nil {
				return err
			}
		}
	}
	return nil
}

// resend sends a subscription's state whole, or what differs from its last sample.
func (s *subscriber) resend(ctx context.Context, one *subscription, whole bool) error {
	last := one.last
	root, release, err := s.read(ctx, one)
	if err != nil {
		return err
	}
	defer release()
	now := time.Now()
	var edits []yangtree.Edit
	if last != nil {
		edits = yangtree.Diff(last, root)
	}
	if whole {
		edits = slices.DeleteFunc(edits, func(e yangtree.Edit) bool { return e.Op != yangtree.Delete })
	}
	giveBack, err := s.charge(perDiffEdit * len(edits))
	if err != nil {
		return err
	}
	defer giveBack()
	if err := s.out.sendEdits(now, edits, []pattern{one.pattern}); err != nil || !whole {
		return err
	}
	return s.out.sendState(now, root, one.pattern, nil)
}

// charge takes the memory of edits that the subscriber holds while it sends them.
func (s *subscriber) charge(size int) (giveBack func(), err error) {
	memory, owed := s.out.outlet.call().memory, surcharge(size)
	if owed == 0 {
		return func() {}, nil
	}
	return func() { memory.Return(owed) }, exhausted(memory.Take(owed))
}

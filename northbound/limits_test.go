package northbound_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
)

// retry repeats an attempt until it succeeds.
func (f *fixture) retry(attempt func() error) {
	f.t.Helper()
	for err := attempt(); err != nil; err = attempt() {
		select {
		case <-f.ctx.Done():
			f.t.Fatal(err)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func TestSubscriptionsAreLimited(t *testing.T) {
	for target, limit := range map[string]int{"": 512, "pe1": 128} {
		t.Run("target="+target, func(t *testing.T) {
			n := startNetwork(t)
			list := aimed(target, gnmi.SubscriptionList_STREAM, sessionStates)
			first := *n.fixture
			var cancel context.CancelFunc
			first.ctx, cancel = context.WithCancel(n.ctx)
			defer cancel()
			first.subscribe(list).untilSync()
			for range limit - 1 {
				n.subscribe(list).untilSync()
			}
			another := func() error { return n.trySubscribing(list) }
			for range 9 * limit {
				wantStatus(t, another(), codes.ResourceExhausted, fmt.Sprint(limit, " subscriptions"))
			}
			n.getPaths("/network/profiles")
			cancel()
			n.retry(another)
		})
	}
}

package northbound_test

import (
	"context"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/pathpulse/pathpulse/internal/limittest"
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

func TestConnectionsAreLimited(t *testing.T) {
	f := start(t)
	call := func(conn *grpc.ClientConn) error {
		_, err := gnmi.NewGNMIClient(conn).Capabilities(f.ctx, new(gnmi.CapabilityRequest))
		return err
	}
	var last *grpc.ClientConn
	for range 256 {
		last = dial(t, f.Addr, nil)
		if err := call(last); err != nil {
			t.Fatal(err)
		}
	}
	wantStatus(t, call(dial(t, f.Addr, nil)), codes.ResourceExhausted, "256 connections")
	wantStatus(t, f.open().untilEnd(), codes.ResourceExhausted, "256 connections")
	if err := call(last); err != nil {
		t.Errorf("a connection within the limit: %v", err)
	}

	// The refused client is hung up on, and so finds the free place by itself.
	last.Close()
	f.retry(func() error {
		_, err := f.client.Capabilities(f.ctx, new(gnmi.CapabilityRequest))
		return err
	})
}

func TestAFloodOfConnectionsIsClosedUnanswered(t *testing.T) {
	const most = 256 + 64
	f, closed := start(t), 0
	f.getPaths("/network/profiles") // Its connection is the first.
	limittest.Within(t, 64*limittest.MiB, func() {
		for opened := 1; opened < 10*most; opened++ {
			conn, err := net.Dial("tcp", f.Addr)
			if err != nil {
				t.Fatal(err)
			}
			// On a connection that it keeps, an HTTP/2 server speaks at once.
			if _, err := conn.Read(make([]byte, 1)); err == nil {
				t.Cleanup(func() { conn.Close() })
				continue
			}
			conn.Close()
			if closed++; opened < most {
				t.Fatalf("only %d connections were kept", opened)
			}
		}
	})
	// A slow machine sees more kept, since each of the 64 makes room after 5 s.
	if closed < 5*most {
		t.Errorf("only %d connections were closed", closed)
	}
	f.getPaths("/network/profiles")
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
			another := func() error {
				call := n.open()
				_ = call.Send(request(list)) // It may have been refused already, as Recv tells.
				_, err := call.Recv()
				return err
			}
			for range 9 * limit {
				wantStatus(t, another(), codes.ResourceExhausted, fmt.Sprint(limit, " subscriptions"))
			}
			n.getPaths("/network/profiles")
			cancel()
			n.retry(another)
		})
	}
}

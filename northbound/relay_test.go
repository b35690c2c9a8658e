package northbound_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/northbound"
)

const sessionStates = "/sessions/session/state"

// remote is a router as a controller reaches it. It has one session, which is up.
type remote struct {
	gnmi.GNMIClient
	*fixture
	// silent has it leave checks and new subscriptions unanswered.
	silent atomic.Bool
	// ending, if set, replaces the next response of each subscription.
	ending atomic.Pointer[status.Status]
}

func (r *remote) hang(ctx context.Context) {
	if r.silent.Load() {
		<-ctx.Done()
	}
}

func (r *remote) Capabilities(ctx context.Context, req *gnmi.CapabilityRequest, _ ...grpc.CallOption) (*gnmi.CapabilityResponse, error) {
	r.hang(ctx)
	return r.GNMIClient.Capabilities(ctx, req)
}

func (r *remote) Subscribe(ctx context.Context, _ ...grpc.CallOption) (gnmi.GNMI_SubscribeClient, error) {
	r.hang(ctx)
	call, err := r.GNMIClient.Subscribe(ctx)
	return remoteCall{call, r}, err
}

type remoteCall struct {
	gnmi.GNMI_SubscribeClient
	remote *remote
}

func (c remoteCall) Recv() (*gnmi.SubscribeResponse, error) {
	resp, err := c.GNMI_SubscribeClient.Recv()
	if ending := c.remote.ending.Load(); ending != nil {
		return nil, ending.Err()
	}
	if n := resp.GetUpdate(); n != nil {
		n.Timestamp += int64(time.Hour) // The router's clock is ahead of the controller's.
	}
	return resp, err
}

// network is a controller's server with the routers pe1 and pe2.
type network struct {
	*fixture
	pe1, pe2 *remote

	mu      sync.Mutex
	routers map[string]gnmi.GNMIClient
	changed chan struct{}
}

func startNetwork(t *testing.T) *network {
	t.Parallel()
	n := &network{routers: map[string]gnmi.GNMIClient{}, changed: make(chan struct{})}
	n.fixture = serveAgain(t, gnmitest.Start(t, schema.Network()), northbound.Config{
		Targets: func() (map[string]gnmi.GNMIClient, <-chan struct{}) {
			n.mu.Lock()
			defer n.mu.Unlock()
			return n.routers, n.changed
		},
	})
	n.Configure(intent)
	n.pe1, n.pe2 = n.join("pe1"), n.join("pe2")
	return n
}

func (n *network) join(name string) *remote {
	f := startRouter(n.t)
	f.SetState(session("a"), up)
	r := &remote{GNMIClient: f.client, fixture: f}
	n.change(func() { n.routers[name] = r })
	return r
}

func (n *network) leave(name string) { n.change(func() { delete(n.routers, name) }) }

func (n *network) change(edit func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	close(n.changed)
	n.routers, n.changed = maps.Clone(n.routers), make(chan struct{})
	edit()
}

var unreachable = status.New(codes.Unavailable, "connection refused")

func aimed(target string, mode gnmi.SubscriptionList_Mode, texts ...string) *gnmi.SubscriptionList {
	list := onChange(texts...)
	list.Prefix, list.Mode = &gnmi.Path{Target: target}, mode
	return list
}

// targeted is lines, with the target before each.
func targeted(t *testing.T, n *gnmi.Notification) (all []string) {
	t.Helper()
	for _, line := range lines(t, n) {
		all = append(all, n.GetPrefix().GetTarget()+" "+line)
	}
	return all
}

func (s stream) wantNext(want ...string) {
	s.t.Helper()
	wantLines(s.t, targeted(s.t, s.receive().GetUpdate()), want...)
}

func (s stream) wantBeforeSync(want ...string) {
	s.t.Helper()
	var all []string
	for resp := s.receive(); !resp.GetSyncResponse(); resp = s.receive() {
		all = append(all, targeted(s.t, resp.GetUpdate())...)
	}
	slices.Sort(all)
	wantLines(s.t, all, want...)
}

func stateOn(router, state string) string {
	return router + " " + leafOf("a", "state", fmt.Sprintf("%q", state))
}

func TestTargetSelectsRoutersInAGet(t *testing.T) {
	n := startNetwork(t)
	n.pe2.setPeer("up")
	get := func(target string, texts ...string) (all []string, err error) {
		resp, err := n.client.Get(n.ctx, &gnmi.GetRequest{Prefix: &gnmi.Path{Target: target}, Path: paths(texts...)})
		for _, notification := range resp.GetNotification() {
			all = append(all, targeted(t, notification)...)
		}
		return all, err
	}
	got, _ := get("pe2", sessionStates)
	wantLines(t, got, stateOn("pe2", "up"))
	got, _ = get("*", sessionStates, peerState+"/session-state")
	wantLines(t, got, stateOn("pe1", "up"), stateOn("pe2", "up"), "pe2 "+peerState+`/session-state = "UP"`)
	got, _ = get("", "/network/profiles[name=slow]/interval")
	wantLines(t, got, ` /network/profiles[name=slow]/interval = "2s"`)
	_, err := get("*", "/key-chains")
	wantStatus(t, err, codes.NotFound, "no data")
	n.wantModel("openconfig-bfd")
	n.wantModel("ietf-bfd-mpls")

	n.change(func() { n.routers["pe1"] = gnmi.NewGNMIClient(dial(t, "unix:"+t.TempDir()+"/none", nil)) })
	got, _ = get("*", sessionStates)
	wantLines(t, got, stateOn("pe2", "up"))
	_, err = get("pe1", sessionStates)
	wantStatus(t, err, codes.Unavailable, `router "pe1"`)
}

func TestBadRequestsWithATargetAreRefused(t *testing.T) {
	n := startNetwork(t)
	for _, c := range []struct {
		target, path string
		code         codes.Code
		text         string
	}{
		{"pe9", "/sessions", codes.NotFound, `target "pe9"`},
		{"*", "/network", codes.Unimplemented, "intent for a controller"},
		{"", "/bfd", codes.Unimplemented, "name one as the target"},
	} {
		_, err := n.client.Get(n.ctx, &gnmi.GetRequest{Prefix: &gnmi.Path{Target: c.target}, Path: paths(c.path)})
		wantStatus(t, err, c.code, c.text)
		for _, mode := range []gnmi.SubscriptionList_Mode{gnmi.SubscriptionList_STREAM, gnmi.SubscriptionList_ONCE} {
			wantStatus(t, n.subscribe(aimed(c.target, mode, c.path)).untilEnd(), c.code, c.text)
		}
	}
	_, err := n.client.Set(n.ctx, &gnmi.SetRequest{Prefix: &gnmi.Path{Target: "pe1"}, Delete: paths("/routing")})
	wantStatus(t, err, codes.InvalidArgument, "comes from the intent")
}

func TestOneSubscriptionHasEveryChangeOfEveryRouter(t *testing.T) {
	n := startNetwork(t)
	sub := n.subscribe(aimed("*", gnmi.SubscriptionList_STREAM, sessionStates))
	sub.wantBeforeSync(stateOn("pe1", "up"), stateOn("pe2", "up"))
	want, got := map[string][]string{}, map[string][]string{}
	const flaps = 250
	for range flaps {
		for name, r := range map[string]*remote{"pe1": n.pe1, "pe2": n.pe2} {
			r.SetState(session("a"), down)
			r.SetState(session("a"), up)
			want[name] = append(want[name], stateOn(name, "down"), stateOn(name, "up"))
		}
	}
	for range 4 * flaps {
		update := sub.receive().GetUpdate()
		name := update.GetPrefix().GetTarget()
		got[name] = append(got[name], targeted(t, update)...)
	}
	for name := range want {
		wantLines(t, got[name], want[name]...)
	}
}

func TestRoutersThatJoinMoveAndLeaveAreFollowed(t *testing.T) {
	n := startNetwork(t)
	list := aimed("*", gnmi.SubscriptionList_STREAM, sessionStates)
	list.UpdatesOnly = true
	sub := n.subscribe(list)
	sub.wantBeforeSync()
	n.join("pe3")
	sub.wantNext(stateOn("pe3", "up"))
	n.join("pe1")
	sub.wantNext("pe1 delete /sessions")
	sub.wantNext(stateOn("pe1", "up"))
	n.leave("pe2")
	sub.wantNext("pe2 delete /sessions")
}

func TestLostRouterIsDeletedAndSentAfresh(t *testing.T) {
	n := startNetwork(t)
	sub := n.subscribe(aimed("*", gnmi.SubscriptionList_STREAM, "/*/session/state"))
	sub.wantBeforeSync(stateOn("pe1", "up"), stateOn("pe2", "up"))
	n.pe1.ending.Store(unreachable)
	n.pe1.SetState(session("a"), down)
	sub.wantNext("pe1 delete /sessions")
	n.pe2.SetState(session("a"), down)
	sub.wantNext(stateOn("pe2", "down"))
	n.pe1.ending.Store(nil)
	sub.wantNext(stateOn("pe1", "down"))
}

func TestLostRouterIsDeletedAsOfItsOwnClock(t *testing.T) {
	n := startNetwork(t)
	sub := n.subscribe(aimed("pe1", gnmi.SubscriptionList_STREAM, sessionStates))
	shown := sub.receive().GetUpdate()
	sub.untilSync()
	n.leave("pe1")
	if deleted := sub.receive().GetUpdate(); deleted.GetTimestamp() <= shown.GetTimestamp() {
		t.Errorf("a cache would ignore %v after %v", deleted, shown)
	}
}

func TestSilentRouterHoldsNothingUp(t *testing.T) {
	n := startNetwork(t)
	early := n.subscribe(aimed("*", gnmi.SubscriptionList_STREAM, sessionStates))
	early.wantBeforeSync(stateOn("pe1", "up"), stateOn("pe2", "up"))
	n.pe1.silent.Store(true)
	once := n.subscribe(aimed("*", gnmi.SubscriptionList_ONCE, sessionStates))
	late := n.subscribe(aimed("*", gnmi.SubscriptionList_STREAM, sessionStates))
	once.wantBeforeSync(stateOn("pe2", "up"))
	late.wantBeforeSync(stateOn("pe2", "up"))
	early.wantNext("pe1 delete /sessions")
}

func TestPollDeletesRoutersThatHaveGone(t *testing.T) {
	n := startNetwork(t)
	sub := n.subscribe(aimed("*", gnmi.SubscriptionList_POLL, sessionStates))
	sub.wantBeforeSync(stateOn("pe1", "up"), stateOn("pe2", "up"))
	n.pe1.ending.Store(unreachable)
	n.leave("pe2")
	n.join("pe3")
	sub.send(poll)
	sub.wantBeforeSync("pe1 delete /sessions", "pe2 delete /sessions", stateOn("pe3", "up"))
}

func TestSubscriptionEndsWhenItCannotGoOn(t *testing.T) {
	for name, c := range map[string]struct {
		target string
		ending *status.Status
		code   codes.Code
	}{
		"its one router is lost": {"pe1", unreachable, codes.Unavailable},
		"its one router leaves":  {"pe1", nil, codes.NotFound},
		"it has fallen behind":   {"*", status.New(codes.ResourceExhausted, "too far behind"), codes.ResourceExhausted},
	} {
		t.Run(name, func(t *testing.T) {
			n := startNetwork(t)
			sub := n.subscribe(aimed(c.target, gnmi.SubscriptionList_STREAM, sessionStates))
			sub.untilSync()
			if n.pe1.ending.Store(c.ending); c.ending == nil {
				n.leave("pe1")
			} else {
				n.pe1.SetState(session("a"), down)
			}
			sub.wantNext("pe1 delete /sessions")
			wantStatus(t, sub.untilEnd(), c.code, `"pe1"`)
		})
	}
}

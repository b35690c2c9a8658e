package northbound_test

import (
	"context"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
	"github.com/pathpulse/pathpulse/internal/testkit/metricstest"
	"github.com/pathpulse/pathpulse/northbound"
)

// guarded is a server with TLS whose budget the test can see.
type guarded struct {
	*fixture
	budget *budget.Budget
	addr   string
}

func startGuarded(t *testing.T, c northbound.Config) *guarded {
	server := gnmitest.StartTLS(t, schema.Network())
	server.Configure(intent)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	id, err := pki.Bootstrap(server.StateDir, pki.Controller, "test")
	if err != nil {
		t.Fatal(err)
	}
	c.Store, c.Budget, c.TLS, c.Writers = server.Store, budget.New(), id.ServerTLS(), []pki.Role{pki.Admin, pki.Controller}
	done := make(chan error)
	go func() { done <- northbound.ServeGNMI(t.Context(), l, c) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return &guarded{&fixture{Server: server, t: t, ctx: t.Context()}, c.Budget, l.Addr().String()}
}

// as returns a client on a connection of its own. Its fixed window keeps gRPC from reading ahead.
func (g *guarded) as(id *pki.Identity) (*fixture, *grpc.ClientConn) {
	conn := dial(g.t, g.addr, id.ClientTLS(pki.IsServer), grpc.WithStaticStreamWindowSize(1<<16),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(1<<30)))
	return &fixture{g.Server, g.t, g.ctx, gnmi.NewGNMIClient(conn)}, conn
}

func (g *guarded) awaitHeld(least, most int) {
	g.t.Helper()
	ctx, cancel := context.WithTimeout(g.ctx, time.Minute)
	defer cancel()
	(&fixture{t: g.t, ctx: ctx}).retry(func() error {
		if held := g.budget.Held(); held < least || held > most {
			return fmt.Errorf("%d bytes are held, want %d to %d", held, least, most)
		}
		return nil
	})
}

// trySubscribing returns the error of a subscription's first message.
func (f *fixture) trySubscribing(list *gnmi.SubscriptionList) error {
	call := f.open()
	_ = call.Send(request(list)) // It may have been refused already, as Recv tells.
	_, err := call.Recv()
	return err
}

func TestIdleConnectionsKeepNobodyOut(t *testing.T) {
	t.Parallel()
	f := start(t)
	subscriber := f.subscribe(onChange("/sessions"))
	subscriber.untilSync()
	for i := range 1000 {
		if i < 400 { // These have logged in, and then do nothing.
			if _, err := gnmi.NewGNMIClient(dial(t, f.Addr, nil)).Capabilities(f.ctx, new(gnmi.CapabilityRequest)); err != nil {
				t.Fatal(err)
			}
			continue
		}
		conn, err := net.Dial("tcp", f.Addr)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		// An HTTP/2 server speaks at once.
		if _, err := conn.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
	}
	f.client = gnmi.NewGNMIClient(dial(t, f.Addr, nil))
	f.getPaths("/network/profiles")
	f.SetState(session("a"), up)
	subscriber.next()
}

func TestOneUserCannotTakeAllConnectionsOrSubscriptions(t *testing.T) {
	t.Parallel()
	g := startGuarded(t, northbound.Config{})
	id, list := g.Enrol(pki.ReadOnly, "hog"), onChange("/network/profiles")
	var hog *fixture
	for range 128 {
		hog, _ = g.as(id)
		for range 4 {
			hog.subscribe(list).untilSync()
		}
	}
	wantStatus(t, hog.trySubscribing(list), codes.ResourceExhausted, `read-only "hog" has its limit of 512 subscriptions`)
	another, _ := g.as(id)
	wantStatus(t, another.trySubscribing(list), codes.ResourceExhausted, `read-only "hog" has its limit of 128 gNMI connections`)
	for _, role := range []pki.Role{pki.ReadOnly, pki.Admin, pki.Controller} {
		other, _ := g.as(g.Enrol(role, "other"))
		other.subscribe(list).untilSync()
	}
}

func TestAReplyIsChargedUntilItIsReadOrDropped(t *testing.T) {
	t.Parallel()
	g := startGuarded(t, northbound.Config{})
	g.SetState(session("a"), fmt.Sprintf(`{"detail": %q}`, strings.Repeat("x", 1<<20)))
	id := g.Enrol(pki.ReadOnly, "hog")
	for _, end := range []string{"read", "cancel", "hang up"} {
		hog, conn := g.as(id)
		ctx, cancel := context.WithCancel(g.ctx)
		stalled, err := conn.NewStream(ctx, new(grpc.StreamDesc), gnmi.GNMI_Get_FullMethodName, grpc.MaxCallRecvMsgSize(64<<20))
		many := &gnmi.GetRequest{Path: paths(strings.Fields(strings.Repeat("/sessions ", 30))...)}
		if err == nil {
			err = stalled.SendMsg(many)
		}
		if err != nil {
			t.Fatal(err)
		}
		g.awaitHeld(30<<20, 40<<20)
		if _, err := stalled.Header(); err != nil { // The handler is done.
			t.Fatal(err)
		}
		_, err = hog.client.Get(g.ctx, many)
		wantStatus(t, err, codes.ResourceExhausted, `read-only "hog" holds`)
		switch end {
		case "read":
			if err := stalled.RecvMsg(new(gnmi.GetResponse)); err != nil {
				t.Fatal(err)
			}
		case "cancel":
			cancel()
		default:
			conn.Close()
		}
		g.awaitHeld(0, 0)
		cancel()
	}
}

func TestStalledSubscribersShareTheStateAndItsChanges(t *testing.T) {
	const subscribers = 100
	g := startGuarded(t, northbound.Config{})
	g.setSessions(4000, strings.Repeat("x", 1000))
	hog, conn := g.as(g.Enrol(pki.ReadOnly, "hog"))
	kept := limittest.Kept(func() any {
		for i := range subscribers {
			g.SetState(session("a"), fmt.Sprintf(`{"detail": "%d"}`, i)) // Each finds another state.
			hog.subscribe(onChange("/")).next()
		}
		for i := range 10_000 {
			g.SetState(session("a"), fmt.Sprintf(`{"detail": "%d"}`, i))
		}
		return nil
	})
	// What is kept includes the clients' windows.
	if held := g.budget.Held(); held > subscribers*100<<10+12<<20 || kept > subscribers*300<<10 {
		t.Errorf("%d bytes are charged, and %d kept", held, kept)
	}
	conn.Close()
	g.awaitHeld(0, 0)
}

func TestARouterChargesARelayedCallToItsUser(t *testing.T) {
	t.Parallel()
	router := startGuarded(t, northbound.Config{})
	asController, _ := router.as(router.Enrol(pki.Controller, "controller"))
	controller := startGuarded(t, northbound.Config{Targets: func() (map[string]gnmi.GNMIClient, <-chan struct{}) {
		return map[string]gnmi.GNMIClient{"pe1": asController.client}, nil
	}})
	hog, conn := controller.as(controller.Enrol(pki.ReadOnly, "hog"))
	list := aimed("*", gnmi.SubscriptionList_STREAM, sessionStates)
	hog.subscribe(list).untilSync()
	controller.awaitHeld(192<<10, 256<<10)
	metricstest.Scrape(t, router.budget).Has(t, `pathpulse_clients_memory_bytes{group="controllers"} 0`)

	// A router that refuses is not passed over in silence.
	rest := router.budget.Claim(pki.Peer{Name: "hog", Role: pki.ReadOnly})
	for rest.Try(1 << 10) {
	}
	wantStatus(t, hog.trySubscribing(list), codes.ResourceExhausted, `router "pe1": read-only "hog" holds`)
	_, err := hog.client.Get(hog.ctx, &gnmi.GetRequest{Prefix: &gnmi.Path{Target: "*"}})
	wantStatus(t, err, codes.ResourceExhausted, `router "pe1": read-only "hog" holds`)
	if _, err := asController.client.Set(hog.ctx, new(gnmi.SetRequest)); err != nil {
		t.Error(err)
	}
	rest.Release()
	conn.Close()
	controller.awaitHeld(0, 0)
	router.awaitHeld(0, 0)
}

package natsbus_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const timeout = time.Minute

var quiet = slog.New(slog.DiscardHandler)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func openHub(t *testing.T, c natsbus.HubConfig) *natsbus.Hub {
	c.Log = quiet
	hub := must(natsbus.OpenHub(t.Context(), c))
	t.Cleanup(hub.Close)
	return hub
}

// background runs until the function that it returns is called, or the test ends.
func background(t *testing.T, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return stop
}

// source is an agent with a fixed number of sessions.
type source int

func (source) ConfigRevision() uint64 { return 42 }

func (n source) Sessions() []bus.Session {
	sessions := make([]bus.Session, n)
	for i := range sessions {
		sessions[i] = bus.Session{Kind: bus.LSPIngress, Name: fmt.Sprint(i), State: bus.Up}
	}
	return sessions
}

func publish(t *testing.T, hub *natsbus.Hub, node string, sessions source, id *pki.Identity) (*natsbus.Publisher, func()) {
	p := must(natsbus.NewPublisher(natsbus.PublisherConfig{URL: hub.Addr(), Identity: id, Node: node, BootID: "boot", Source: sessions, Log: quiet}))
	return p, background(t, p.Run)
}

// follow returns a function that waits for an event.
func follow(t *testing.T, hub *natsbus.Hub) (await func(func(bus.Event, bool) bool) bus.Event, stop func()) {
	type report struct {
		event   bus.Event
		current bool
	}
	reports := make(chan report, 10000)
	stop = background(t, func(ctx context.Context) error {
		return hub.Follow(ctx, func(e bus.Event, current bool) { reports <- report{e, current} })
	})
	return func(wanted func(bus.Event, bool) bool) bus.Event {
		t.Helper()
		for deadline := time.After(timeout); ; {
			select {
			case r := <-reports:
				if wanted(r.event, r.current) {
					return r.event
				}
			case <-deadline:
				t.Fatal("the event did not come")
			}
		}
	}, stop
}

func isCurrent(_ bus.Event, current bool) bool { return current }

func ofType(t bus.Type) func(bus.Event, bool) bool {
	return func(e bus.Event, _ bool) bool { return e.Type == t }
}

// history reads the stream as a collector would, up to the agent's last event.
func history(t *testing.T, conn *nats.Conn) (events []bus.Event) {
	consumer := must(must(jetstream.New(conn)).OrderedConsumer(t.Context(), bus.Stream, jetstream.OrderedConsumerConfig{}))
	messages := must(consumer.Messages())
	defer messages.Stop()
	for len(events) == 0 || events[len(events)-1].Type != bus.Stopping {
		m := must(messages.Next(jetstream.NextMaxWait(timeout)))
		events = append(events, must(bus.Decode(m.Subject(), m.Data()))...)
	}
	return events
}

func connect(t *testing.T, hub *natsbus.Hub, options ...nats.Option) *nats.Conn {
	conn := must(nats.Connect(hub.Addr(), append(options, nats.Timeout(timeout))...))
	t.Cleanup(conn.Close)
	return conn
}

// A follower starts with the last message on each subject, which has only the end of the tables.
func TestAnAgentIsCurrentOnlyWithItsWholeTables(t *testing.T) {
	t.Parallel()
	const labels = 20000
	hub := openHub(t, natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	p := must(natsbus.NewPublisher(natsbus.PublisherConfig{
		URL: hub.Addr(), Node: "pe1", BootID: "boot", Source: source(1), Features: []bus.Feature{bus.ReportedRoutes}, Log: quiet,
	}))
	whole := bus.Forwarding{First: true, Last: true}
	for label := range uint32(labels) {
		whole.Labels = append(whole.Labels, bus.LabelRoute{Label: 16 + label, Local: true})
	}
	p.SetInterfaces([]bus.Interface{{Name: "eth0"}})
	p.SetForwarding(whole)
	background(t, p.Run)

	for range 2 {
		await, stop := follow(t, hub)
		interfaces, known := 0, -labels
		await(func(e bus.Event, current bool) bool {
			interfaces += len(e.Interfaces)
			if f := e.Forwarding; f != nil {
				if f.First {
					known = 0
				}
				known += len(f.Labels)
			}
			return current
		})
		if interfaces == 0 || known != labels {
			t.Errorf("it is current with %d interfaces and %d labels", interfaces, known)
		}
		if e := await(ofType(bus.Heartbeat)); len(e.Features) != 1 {
			t.Errorf("its features are %v", e.Features)
		}
		stop()
	}
}

func TestEventsOfAnAgentsLife(t *testing.T) {
	t.Parallel()
	const node = "pe 1.*.>"
	hub := openHub(t, natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	await, _ := follow(t, hub)
	p, stop := publish(t, hub, node, 450, nil)

	if e := await(ofType(bus.Snapshot)); e.Node != node || len(e.Sessions) != 450 {
		t.Errorf("snapshot of %q with %d sessions", e.Node, len(e.Sessions))
	}
	if e := await(func(e bus.Event, current bool) bool { return current && e.Type == bus.Heartbeat }); e.ConfigRevision != 42 {
		t.Errorf("heartbeat %+v", e)
	}
	p.Changed(bus.Session{Kind: bus.LSPIngress, Name: "7", State: bus.Down})
	p.Removed(bus.LSPIngress, "8")
	stop()
	if e := await(ofType(bus.Changed)); e.Session.Name != "7" || e.Session.State != bus.Down {
		t.Errorf("change %+v", e.Session)
	}
	if e := await(ofType(bus.Removed)); e.Name != "8" {
		t.Errorf("removal %+v", e)
	}
	await(ofType(bus.Stopping))

	later, _ := follow(t, hub)
	later(ofType(bus.Stopping))
}

func TestChangesMadeWhileTheControllerIsAwayReachTheHistoryOnceAndInOrder(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	hub := openHub(t, natsbus.HubConfig{Dir: dir, Listen: "127.0.0.1:0"})
	await, stopFollowing := follow(t, hub)
	p, stop := publish(t, hub, "pe1", 450, nil)
	await(isCurrent)

	const changes = 1000
	for i := range uint32(changes) {
		if p.Changed(bus.Session{Name: "a", DownCount: i}); i == changes/2 {
			stopFollowing()
			hub.Close()
		}
	}
	hub = openHub(t, natsbus.HubConfig{Dir: dir, Listen: hub.Addr()})
	await, _ = follow(t, hub)
	await(isCurrent)
	stop()

	var seen uint32
	for i, e := range history(t, connect(t, hub)) {
		if e.Seq != uint64(i+1) || e.Type == bus.Changed && e.Session.DownCount != seen {
			t.Fatalf("message %d is %+v", i+1, e)
		}
		if e.Type == bus.Changed {
			seen++
		}
	}
	if seen != changes {
		t.Errorf("%d changes in the history, want %d", seen, changes)
	}
}

func TestOutsideServer(t *testing.T) {
	t.Parallel()
	outside := openHub(t, natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	hub := openHub(t, natsbus.HubConfig{URL: "nats://" + outside.Addr()})
	await, _ := follow(t, hub)
	publish(t, outside, "pe1", 1, nil)
	await(isCurrent)

	conn := connect(t, outside)
	incidents := must(conn.SubscribeSync("pathpulse.v1.incident.*"))
	if err := errors.Join(conn.Flush(), hub.PublishIncident(t.Context(), bus.Incident{ID: "A1", Status: "open"}, "1")); err != nil {
		t.Fatal(err)
	}
	if m := must(incidents.NextMsg(timeout)); !strings.HasPrefix(string(m.Data), `{"version":1,"id":"A1","status":"open"`) {
		t.Errorf("got %s", m.Data)
	}
}

func TestListenErrors(t *testing.T) {
	t.Parallel()
	taken := openHub(t, natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"}).Addr()
	for listen, want := range map[string]string{taken: "address already in use", "4222": "not HOST:PORT"} {
		_, err := natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: t.TempDir(), Listen: listen, Log: quiet})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", listen, err, want)
		}
	}
}

func TestRoles(t *testing.T) {
	t.Parallel()
	authority := must(pki.OpenAuthority(t.TempDir()))
	issue := func(a *pki.Authority, role pki.Role, name string) *pki.Identity {
		dir := t.TempDir()
		if err := a.Issue(dir, role, name); err != nil {
			t.Fatal(err)
		}
		return must(pki.Load(dir))
	}
	client := func(role pki.Role, name string) *tls.Config {
		return issue(authority, role, name).ClientTLS(pki.Is(pki.Controller, ""))
	}
	hub := openHub(t, natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Identity: issue(authority, pki.Controller, "c")})

	t.Run("an agent publishes and a reader reads", func(t *testing.T) {
		await, _ := follow(t, hub)
		_, stop := publish(t, hub, "pe.1", 1, issue(authority, pki.Agent, "pe.1"))
		await(isCurrent)
		stop()
		if events := history(t, connect(t, hub, nats.Secure(client(pki.ReadOnly, "noc")))); events[0].Node != "pe.1" {
			t.Errorf("got %+v", events)
		}
	})

	t.Run("nobody does more", func(t *testing.T) {
		for _, c := range []struct {
			role               pki.Role
			publish, subscribe string
		}{
			{role: pki.Agent, publish: "pathpulse.v1.event.pe2.changed"},
			{role: pki.Agent, publish: "pathpulse.v1.heartbeat.pe2"},
			{role: pki.Agent, publish: "pathpulse.v1.measurements.pe2"},
			{role: pki.Admin, publish: "pathpulse.v1.measurements.pe1"},
			{role: pki.Agent, publish: "pathpulse.v1.incident.A1"},
			{role: pki.Agent, publish: "pathpulse.v1.crl"},
			{role: pki.Agent, publish: "pathpulse.v1.crl-request.pe2"},
			{role: pki.Admin, publish: "pathpulse.v1.crl.pe1"},
			{role: pki.Agent, subscribe: "pathpulse.v1.>"},
			{role: pki.ReadOnly, publish: "pathpulse.v1.event.pe1.changed"},
			{role: pki.Admin, publish: "$JS.API.STREAM.PURGE." + bus.Stream},
		} {
			conn := connect(t, hub, nats.Secure(client(c.role, "pe1")), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
			if c.publish != "" {
				_ = conn.Publish(c.publish, nil)
			} else {
				must(conn.SubscribeSync(c.subscribe))
			}
			if _ = conn.Flush(); !errors.Is(conn.LastError(), nats.ErrPermissionViolation) {
				t.Errorf("%+v: got %v", c, conn.LastError())
			}
		}
	})

	t.Run("a client needs a certificate of ours", func(t *testing.T) {
		anonymous, stranger := client(pki.Agent, "pe1"), client(pki.Agent, "pe1")
		other := issue(must(pki.OpenAuthority(t.TempDir())), pki.Agent, "pe1").ClientTLS(pki.IsServer)
		anonymous.Certificates, anonymous.GetClientCertificate = nil, nil
		stranger.Certificates, stranger.GetClientCertificate = other.Certificates, other.GetClientCertificate
		for name, config := range map[string]*tls.Config{"none": anonymous, "another authority's": stranger} {
			if conn, err := nats.Connect(hub.Addr(), nats.Secure(config)); err == nil {
				conn.Close()
				t.Errorf("admitted with %s", name)
			}
		}
	})
}

func TestBeyondTheSpoolTheGapIsRecordedAndASnapshotRestoresTheTruth(t *testing.T) {
	t.Parallel()
	const kept, beyond = 32768, 7
	hub := openHub(t, natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	p := must(natsbus.NewPublisher(natsbus.PublisherConfig{URL: hub.Addr(), Node: "pe1", BootID: "boot", Source: source(3), Log: quiet}))
	for range kept + beyond {
		p.Changed(bus.Session{Name: "a"})
	}
	stop := background(t, p.Run)
	await, stopFollowing := follow(t, hub)
	if e := await(ofType(bus.Snapshot)); len(e.Sessions) != 3 {
		t.Errorf("the snapshot is %+v", e)
	}
	await(isCurrent)
	stopFollowing()
	stop()

	events, next := history(t, connect(t, hub)), uint64(1)
	for _, e := range events {
		if e.Seq != next+e.Lost {
			t.Fatalf("event %d follows %d, and counts %d as lost", e.Seq, next-1, e.Lost)
		}
		next = e.Seq + 1
	}
	if events[0].Lost != beyond+1 { // The snapshot took the room of one more.
		t.Errorf("%d were lost", events[0].Lost)
	}
}

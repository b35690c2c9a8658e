package natsbus_test

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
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

// guarded is an embedded server with TLS.
type guarded struct {
	*natsbus.Hub
	t         *testing.T
	stateDir  string
	authority *pki.Authority

	mu  sync.Mutex
	log strings.Builder
}

func (g *guarded) Write(line []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.log.Write(line)
}

func (g *guarded) logged(text string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return strings.Contains(g.log.String(), text)
}

func newGuarded(t *testing.T) *guarded {
	t.Parallel()
	g := &guarded{t: t, stateDir: t.TempDir()}
	g.authority = must(pki.OpenAuthority(pki.AuthorityDir(g.stateDir)))
	g.Hub = must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{
		Dir: t.TempDir(), Listen: "127.0.0.1:0", Identity: g.issue(pki.Controller, "c"), Log: slog.New(slog.NewTextHandler(g, nil)),
	}))
	t.Cleanup(g.Close)
	return g
}

func (g *guarded) issue(role pki.Role, name string) *pki.Identity {
	dir := g.t.TempDir()
	if err := g.authority.Issue(dir, role, name); err != nil {
		g.t.Fatal(err)
	}
	return must(pki.Load(dir))
}

func as(id *pki.Identity) []nats.Option {
	return []nats.Option{
		nats.Secure(id.ClientTLS(pki.Is(pki.Controller, ""))), nats.NoReconnect(), nats.Timeout(timeout),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}),
	}
}

func (g *guarded) reader(name string) jetstream.JetStream {
	return must(jetstream.New(connect(g.t, g.Hub, as(g.issue(pki.ReadOnly, name))...), jetstream.WithDefaultTimeout(timeout)))
}

// hearsAnAgent checks that the controller can still make its consumer, and gets events by it.
func (g *guarded) hearsAnAgent() {
	await, _ := follow(g.t, g.Hub)
	_, stop := publish(g.t, g.Hub, "pe1", 1, g.issue(pki.Agent, "pe1"))
	await(isCurrent)
	stop()
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(timeout); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

func TestAReaderReadsInEveryWay(t *testing.T) {
	g := newGuarded(t)
	js := g.reader("noc")
	live := must(js.Conn().SubscribeSync("pathpulse.v1.>"))
	must(js.AccountInfo(t.Context()))
	g.hearsAnAgent()
	must(live.NextMsg(timeout))

	stream := must(js.Stream(t.Context(), bus.Stream))
	must(stream.GetMsg(t.Context(), 1))
	durable := must(stream.CreateOrUpdateConsumer(t.Context(), jetstream.ConsumerConfig{Durable: "mine", AckPolicy: jetstream.AckExplicitPolicy}))
	m := must(durable.Next())
	if err := m.DoubleAck(t.Context()); err != nil || m.Subject() != "pathpulse.v1.event.pe1.snapshot" {
		t.Errorf("acknowledging %s: %v", m.Subject(), err)
	}
	if info := must(durable.Info(t.Context())); info.AckFloor.Stream != 1 {
		t.Errorf("the acknowledgement is not noted: %+v", info)
	}
	pushed := must(must(js.Conn().JetStream()).SubscribeSync("pathpulse.v1.event.>", nats.OrderedConsumer()))
	if m := must(pushed.NextMsg(timeout)); m.Subject != "pathpulse.v1.event.pe1.snapshot" {
		t.Errorf("a push consumer got %s", m.Subject)
	}

	other := g.reader("other")
	_, updating := other.UpdateConsumer(t.Context(), bus.Stream, jetstream.ConsumerConfig{Durable: "mine", AckPolicy: jetstream.AckExplicitPolicy})
	for _, err := range []error{updating, other.DeleteConsumer(t.Context(), bus.Stream, "mine")} {
		if err == nil || !strings.Contains(err.Error(), "belongs to another client") {
			t.Errorf("another reader changed the consumer: %v", err)
		}
	}
	if err := stream.DeleteConsumer(t.Context(), "mine"); err != nil {
		t.Error(err)
	}
}

func TestReadersLeaveConsumersForTheController(t *testing.T) {
	g := newGuarded(t)
	for reader := range 9 {
		js := g.reader(fmt.Sprint("r", reader))
		var made int
		var err error
		for ; made < 40; made++ {
			_, err = js.CreateConsumer(t.Context(), bus.Stream, jetstream.ConsumerConfig{MemoryStorage: true, InactiveThreshold: time.Hour})
			if err != nil {
				break
			}
		}
		if want := min(32, 256-32*reader); made != want || !errors.Is(err, jetstream.ErrMaximumConsumersLimit) {
			t.Fatalf("reader %d made %d consumers, want %d: %v", reader, made, want, err)
		}
	}
	g.hearsAnAgent()
}

func TestAReaderCannotMakeTheServerPublishForIt(t *testing.T) {
	g := newGuarded(t)
	g.hearsAnAgent()
	js := g.reader("noc")
	stream := must(js.Stream(t.Context(), bus.Stream))
	before := stream.CachedInfo().State.LastSeq

	const stored = "pathpulse.v1.event.pe2.changed"
	consumer := must(stream.CreateConsumer(t.Context(), jetstream.ConsumerConfig{Durable: "mine", AckPolicy: jetstream.AckNonePolicy}))
	answers := must(js.Conn().SubscribeSync(stored))
	for _, request := range []string{"$JS.API.INFO", "$JS.API.CONSUMER.MSG.NEXT." + bus.Stream + ".mine"} {
		if err := js.Conn().PublishRequest(request, stored, nil); err != nil {
			t.Fatal(err)
		}
		must(answers.NextMsg(timeout))
	}
	must(consumer.Next())
	for _, config := range []string{`"deliver_subject": "pathpulse.v1.resync.pe1"`, `"deliver_subject": "_INBOX.x", "direct": true`} {
		request := fmt.Appendf(nil, `{"stream_name": %q, "config": {%s}}`, bus.Stream, config)
		if answer := must(js.Conn().Request("$JS.API.CONSUMER.CREATE."+bus.Stream, request, timeout)); !strings.HasPrefix(string(answer.Data), `{"error"`) {
			t.Errorf("%s: %s", config, answer.Data)
		}
	}
	if after := must(stream.Info(t.Context())).State.LastSeq; after != before {
		t.Errorf("the history has grown from %d to %d", before, after)
	}
}

func TestTheConnectionsAndSubscriptionsOfAHolderAreBounded(t *testing.T) {
	g := newGuarded(t)
	reader, agent := g.issue(pki.ReadOnly, "noc"), g.issue(pki.Agent, "pe2")
	first, oldest := connect(t, g.Hub, as(reader)...), connect(t, g.Hub, as(agent)...)
	for range 31 {
		connect(t, g.Hub, as(reader)...)
		connect(t, g.Hub, as(agent)...)
	}
	if _, err := nats.Connect(g.Addr(), as(reader)...); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("a reader's 33rd connection: %v", err)
	}
	connect(t, g.Hub, as(agent)...)
	eventually(t, "the agent's oldest connection to end", oldest.IsClosed)

	for i := range 1001 {
		must(first.SubscribeSync(fmt.Sprint("_INBOX.", i)))
	}
	eventually(t, "a refusal", func() bool { return errors.Is(first.LastError(), nats.ErrMaxSubscriptionsExceeded) })
	g.hearsAnAgent()
}

// deafDialer makes connections that stop reading once deaf is closed, until the test ends.
type deafDialer struct{ deaf, done <-chan struct{} }

type deafConn struct {
	net.Conn
	deafDialer
}

func (d deafDialer) Dial(network, addr string) (net.Conn, error) {
	conn, err := net.Dial(network, addr)
	return deafConn{conn, d}, err
}

func (c deafConn) Read(p []byte) (int, error) {
	select {
	case <-c.deaf:
		<-c.done
		return 0, io.EOF
	default:
		return c.Conn.Read(p)
	}
}

func TestReadersThatStopReadingShareOneBound(t *testing.T) {
	g := newGuarded(t)
	reader, deaf := g.issue(pki.ReadOnly, "noc"), make(chan struct{})
	for range 32 {
		conn := connect(t, g.Hub, append(as(reader), nats.SetCustomDialer(deafDialer{deaf, t.Context().Done()}), nats.PingInterval(time.Hour))...)
		must(conn.SubscribeSync("pathpulse.v1.heartbeat.>"))
		if err := conn.FlushTimeout(timeout); err != nil {
			t.Fatal(err)
		}
	}
	close(deaf)
	// That is far below the bound that NATS has for one connection.
	agent := connect(t, g.Hub, as(g.issue(pki.Agent, "pe2"))...)
	for range 20 {
		if err := agent.Publish("pathpulse.v1.heartbeat.pe2", make([]byte, 512<<10)); err != nil {
			t.Fatal(err)
		}
	}
	eventually(t, "the gate to drop one", func() bool { return g.logged("bytes unread") })
	g.hearsAnAgent()
}

func TestAnAgentLeavesARevokedServer(t *testing.T) {
	g := newGuarded(t)
	await, _ := follow(t, g.Hub)
	agent := g.issue(pki.Agent, "pe1")
	publish(t, g.Hub, "pe1", 1, agent)
	await(isCurrent)
	if hosts := g.AgentHosts(t.Context(), "pe1"); len(hosts) != 1 || hosts[0] != "127.0.0.1" {
		t.Fatalf("it is connected from %q", hosts)
	}
	must(pki.RevokeName(g.stateDir, pki.Peer{Name: "c", Role: pki.Controller}))
	t.Cleanup(must(agent.Watch(g.stateDir, quiet)))
	eventually(t, "it to leave", func() bool { return len(g.AgentHosts(t.Context(), "pe1")) == 0 })
}

func TestRoomIsMadeForTheControllersConsumerOnAnOutsideServer(t *testing.T) {
	t.Parallel()
	outside := openHub(t, natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	js := must(jetstream.New(connect(t, outside), jetstream.WithDefaultTimeout(timeout)))
	config := must(js.Stream(t.Context(), bus.Stream)).CachedInfo().Config
	config.MaxConsumers = 20
	must(js.UpdateStream(t.Context(), config))
	for i := range config.MaxConsumers {
		must(js.CreateConsumer(t.Context(), bus.Stream, jetstream.ConsumerConfig{Durable: fmt.Sprint("c", i), MemoryStorage: true}))
	}
	await, _ := follow(t, openHub(t, natsbus.HubConfig{URL: outside.Addr()}))
	publish(t, outside, "pe1", 1, nil)
	await(isCurrent)
	must(js.Consumer(t.Context(), bus.Stream, "c17"))
}

func TestAReaderThatFloodsTheServerWithPullsIsDropped(t *testing.T) {
	g := newGuarded(t)
	js, calm := g.reader("noc"), g.reader("calm")
	must(js.CreateConsumer(t.Context(), bus.Stream, jetstream.ConsumerConfig{Durable: "mine"}))
	conn := js.Conn()
	answers := must(conn.Subscribe(nats.NewInbox(), func(*nats.Msg) {}))
	for round := 0; round < 200 && !conn.IsClosed(); round++ {
		for range 1000 {
			_ = conn.PublishRequest("$JS.API.CONSUMER.MSG.NEXT."+bus.Stream+".mine", answers.Subject, []byte(`{"batch": 1, "no_wait": true}`))
		}
		_ = conn.FlushTimeout(timeout) // Both fail once it is dropped.
	}
	eventually(t, "the gate to drop it", func() bool { return conn.IsClosed() && g.logged("open requests") })
	must(calm.AccountInfo(t.Context()))
	g.hearsAnAgent()
}

func TestTheConnectionsOfAllReadersAreBounded(t *testing.T) {
	g := newGuarded(t)
	for i := range 8 {
		reader := g.issue(pki.ReadOnly, fmt.Sprint("r", i))
		for range 32 {
			connect(t, g.Hub, as(reader)...)
		}
	}
	if _, err := nats.Connect(g.Addr(), as(g.issue(pki.ReadOnly, "late"))...); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("the 257th connection: %v", err)
	}
	g.hearsAnAgent()
}

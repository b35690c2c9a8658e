package natsbus

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

const (
	heartbeatInterval = time.Second
	// After a message that took all events, those of a burst gather for gatherWait.
	gatherWait   = 5 * time.Millisecond
	retryWait    = 250 * time.Millisecond
	flushTimeout = 2 * time.Second
)

// Source is the agent whose state a Publisher reports.
type Source interface {
	// Sessions returns every session. It already reflects a change by the time
	// that the Publisher is told of it.
	Sessions() []bus.Session
	// ConfigRevision rises by one with each change of the agent's config.
	ConfigRevision() uint64
}

// PublisherConfig configures a Publisher.
type PublisherConfig struct {
	// URL names the NATS server, or several with commas between.
	URL string
	// VRF, if not nil, is where the servers are looked up and dialled.
	VRF *vrf.VRF
	// Identity secures the connection, and is given the controller's revocation
	// lists. It is nil for a connection in the clear.
	Identity *pki.Identity
	// Node is the agent's name, and BootID differs each time that it starts.
	Node, BootID string
	// Listen, if set, is the HOST:PORT of its gNMI server.
	Listen string
	// Dir, if set, is a folder of the Publisher's own, where events outlast a restart.
	Dir    string
	Source Source
	// Load, if set, gives each heartbeat its Load. It must not block.
	Load func() *bus.Load
	// Features go in each heartbeat.
	Features []bus.Feature
	// Connected, if set, is told the server's address after each connection. It must not block.
	Connected func(server netip.Addr)
	Log       *slog.Logger
}

// Publisher reports one agent's sessions. While NATS is unreachable it keeps the
// latest 32,768 events, and as many of earlier boots; if it has to drop any, a snapshot follows.
type Publisher struct {
	config  PublisherConfig
	spool   spool
	tables  *tables
	courier courier
	server  serverChain
	// keeper has the spools on disk, and earlier are those that earlier boots left, oldest first.
	keeper  *keeper
	earlier []*spool

	work chan struct{} // there may be something to send
	beat chan struct{} // a heartbeat is due at once
	ask  chan struct{} // the revocation lists may have changed unheard

	carrier atomic.Pointer[map[string]bool]

	// measurer may be nil. Refused is when the server last refused its numbers, on this connection.
	measurer Measurer
	refused  atomic.Pointer[time.Time]
}

// NewPublisher returns a Publisher that collects events, and sends them once it
// runs.
func NewPublisher(c PublisherConfig) (*Publisher, error) {
	if c.URL == "" || c.Node == "" || c.BootID == "" || c.Source == nil {
		return nil, errors.New("a publisher needs a NATS URL, a node name, a boot id and a source")
	}
	c.Log = cmp.Or(c.Log, slog.Default())
	p := &Publisher{
		config:  c,
		courier: courier{identity: c.Identity},
		spool:   spool{node: c.Node, bootID: c.BootID, limit: spoolLimit, started: time.Now(), snapshotDue: true},
		keeper:  newKeeper(c.Dir, c.Log),
		work:    make(chan struct{}, 1),
		beat:    make(chan struct{}, 1),
		ask:     make(chan struct{}, 1),
	}
	p.tables = newTables(&p.spool)
	return p, nil
}

// Changed reports the new state of a session. It never blocks, and never calls
// the Source.
func (p *Publisher) Changed(s bus.Session) {
	p.spool.add(bus.Event{Type: bus.Changed, Session: &s})
	p.keeper.wake()
	signal(p.work)
}

// Removed reports that a session no longer exists. It never blocks, and never
// calls the Source.
func (p *Publisher) Removed(kind bus.Kind, name string) {
	p.spool.add(bus.Event{Type: bus.Removed, Kind: kind, Name: name})
	p.keeper.wake()
	signal(p.work)
}

// SetInterfaces reports all of the router's interfaces, if they differ from the last. It keeps the slice.
func (p *Publisher) SetInterfaces(all []bus.Interface) {
	p.tables.setInterfaces(all)
	p.spoolTables()
}

// SetForwarding reports those of some entries that have changed. With First they are the
// whole tables. It keeps their slices.
func (p *Publisher) SetForwarding(f bus.Forwarding) {
	p.tables.setForwarding(f)
	p.spoolTables()
}

func (p *Publisher) spoolTables() {
	if p.tables.spoolChanges() {
		p.keeper.wake()
		signal(p.work)
	}
}

// SetCarrier reports whether each interface is up and has a carrier. It keeps the
// map, and never blocks.
func (p *Publisher) SetCarrier(interfaces map[string]bool) {
	if old := p.carrier.Swap(&interfaces); old == nil || !maps.Equal(*old, interfaces) {
		signal(p.beat)
	}
}

// Run sends events and heartbeats until ctx ends. Then it says that the agent is
// stopping, and tries for at most two seconds to send what is left. The rest
// stays on disk for the next boot. An unreachable server is no error.
func (p *Publisher) Run(ctx context.Context) error {
	conn, err := p.connect()
	if err != nil {
		return fmt.Errorf("NATS: %w", err)
	}
	defer conn.Close()
	js, err := jetstream.New(conn)
	if err != nil {
		return fmt.Errorf("NATS: %w", err)
	}

	var periodic sync.WaitGroup
	periodic.Go(func() { p.heartbeats(ctx, conn) })
	if p.measurer != nil {
		periodic.Go(func() { p.measurements(ctx, conn) })
	}
	if p.config.Identity != nil {
		periodic.Go(func() { p.askForLists(ctx, conn) })
		periodic.Go(func() { followCertificates(ctx, conn, &p.server, p.config.Identity, p.config.Log) })
	}
	p.earlier = p.keeper.open(&p.spool)
	defer p.keeper.close()
	p.deliver(ctx, js)
	periodic.Wait()

	p.tables.stop()
	p.spool.add(bus.Event{Type: bus.Stopping})
	p.keeper.wake()
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
	defer cancel()
	if err := p.flush(last, js); err != nil {
		p.config.Log.Warn("the last events did not reach NATS", "error", err)
	}
	return nil
}

func (p *Publisher) connect() (*nats.Conn, error) {
	log, node := p.config.Log, subject.Token(p.config.Node)
	connected := func(conn *nats.Conn) {
		log.Info("connected to NATS", "url", conn.ConnectedUrlRedacted())
		if server, err := netip.ParseAddrPort(conn.ConnectedAddr()); err == nil && p.config.Connected != nil {
			p.config.Connected(server.Addr().Unmap())
		}
		p.refused.Store(nil)
		p.repeatMeasurements()
		signal(p.beat)
		signal(p.ask)
		signal(p.work)
	}
	complain := &rate.Sometimes{Interval: time.Minute}
	conn, err := nats.Connect(p.config.URL, append(
		clientOptions(agentClientName(p.config.Node), subject.AgentInbox+node, p.config.Identity, log),
		p.server.record,
		nats.ErrorHandler(p.noteError),
		dialIn(p.config.VRF),
		nats.RetryOnFailedConnect(true),
		nats.ConnectHandler(connected),
		nats.ReconnectHandler(connected),
		nats.ReconnectErrHandler(func(_ *nats.Conn, err error) {
			if vrf.IsUnusable(err) {
				return // The agent's listeners have said so.
			}
			complain.Do(func() { log.Warn("cannot reach NATS; keeping events until it is back", "error", err) })
		}),
		stayAwayWhileRevoked(p.config.Identity),
	)...)
	if err != nil {
		return nil, err
	}
	_, err = conn.Subscribe(subject.Resync+node, func(*nats.Msg) {
		p.spool.wantSnapshot()
		p.repeatMeasurements()
		signal(p.work)
		signal(p.ask) // A controller that does not know our sessions may lack our revocation lists too.
	})
	if err == nil && p.config.Identity != nil {
		err = p.hearLists(conn)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

func (p *Publisher) heartbeats(ctx context.Context, conn *nats.Conn) {
	ticker := time.NewTicker(heartbeatInterval)
	defer ticker.Stop()
	for {
		p.spoolTables() // Some changes may have had to wait.
		e := p.spool.heartbeat(p.config.Source.ConfigRevision())
		e.Features = p.config.Features
		if p.config.Load != nil {
			e.Load = p.config.Load()
		}
		if carrier := p.carrier.Load(); carrier != nil {
			e.Carrier = *carrier
		}
		e.Address = ownAddress(conn, p.config.Listen)
		if data, err := json.Marshal(e); err == nil {
			if m, err := signed(p.config.Identity, e.Subject(), data); err == nil {
				_ = conn.PublishMsg(m) // Its absence is the message.
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-p.beat:
		}
	}
}

// deliver empties the spool whenever it can, until ctx ends.
func (p *Publisher) deliver(ctx context.Context, js jetstream.JetStream) {
	complain := rate.Sometimes{Interval: time.Minute}
	for {
		wake, retry := p.work, (<-chan time.Time)(nil)
		if err := p.flush(ctx, js); err != nil {
			wake, retry = nil, time.After(retryWait)
			if ctx.Err() == nil && js.Conn().IsConnected() {
				complain.Do(func() { p.config.Log.Warn("NATS does not store our events; retrying", "error", err) })
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-wake:
		case <-retry:
		}
	}
}

// flush sends until the spools are empty or something fails.
func (p *Publisher) flush(ctx context.Context, js jetstream.JetStream) error {
	for {
		if !js.Conn().IsConnected() {
			return nats.ErrDisconnected
		}
		from := p.nextSpool()
		events := from.oldest(batchEvents)
		if len(events) == 0 {
			return nil
		}
		p.courier.announce = func(m sending) {
			if from.send(m) {
				p.keeper.await() // Else a crash would have the next boot send them again.
			}
		}
		stored, err := p.courier.send(ctx, js, events)
		if err != nil {
			return err
		}
		from.acknowledge(stored)
		p.keeper.wake()
		p.spoolTables() // There may be room for them now.
		if last := events[len(events)-1]; from == &p.spool && stored == last.Seq && len(events) < batchEvents && !isTables(last) {
			time.Sleep(gatherWait)
		}
	}
}

// nextSpool returns the spool of the oldest boot that has events to send, or else our own.
func (p *Publisher) nextSpool() *spool {
	for len(p.earlier) > 0 && p.earlier[0].waiting() == 0 {
		p.earlier = p.earlier[1:]
	}
	if len(p.earlier) == 0 {
		p.spool.snapshotIfDue(func() []bus.Session {
			p.tables.spoolWhole()
			return p.config.Source.Sessions()
		})
		p.keeper.wake()
		return &p.spool
	}
	s := p.earlier[0]
	if p.courier.unsure == nil { // Only this goroutine changes Sending.
		p.courier.resume(s.Sending, s.oldest(batchEvents))
	}
	return s
}

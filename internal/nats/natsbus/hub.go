// Package natsbus carries the events of package bus over NATS: the agent's Publisher
// sends them, and the controller's Hub keeps and follows them.
package natsbus

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// The bounds of the history. The oldest events go first.
const (
	historyBytes = 512 << 20
	historyAge   = 30 * 24 * time.Hour
)

// clusterTimeout leaves an outside cluster the time to elect a leader.
const clusterTimeout = 20 * time.Second

// connectTimeout is short, since a server that is cut off holds up the try of the next.
const connectTimeout = 3 * time.Second

// HubConfig configures a Hub.
type HubConfig struct {
	// URL names an outside NATS server with JetStream. Without it, one is
	// embedded.
	URL string
	// Dir holds the embedded server's data, and Listen is its HOST:PORT.
	Dir, Listen string
	// Identity secures either server's connections, and its revocation lists are
	// shared with the agents. Without it the embedded server admits anyone, and
	// listens only on loopback.
	Identity *pki.Identity
	// HoldLists sends no revocation list before ReleaseLists. An agent of the first release
	// would give up its own for a newer one that is not yet complete.
	HoldLists bool

	Log *slog.Logger
}

// Hub is the controller's side of the bus.
type Hub struct {
	events, store jetstream.JetStream
	log           *slog.Logger
	closers       []func()
	addr          string
	// embedded is the server of events, if it runs in this process. If not, screen checks the agents' messages.
	embedded atomic.Pointer[server.Server]
	screen   *screen
	roster   *roster
	// unwritable is nil with an outside server.
	unwritable func() error
	// listsReleased is closed once the revocation lists may be sent.
	listsReleased chan struct{}
	// listsAsked says that an agent has asked for them.
	listsAsked atomic.Bool
	// behindUntil lapses, in case the rest of the stream never comes.
	behindUntil atomic.Pointer[time.Time]
}

// OpenHub starts the embedded server or connects to an outside one, and makes
// the stream of events if there is none.
func OpenHub(ctx context.Context, c HubConfig) (*Hub, error) {
	c.Log = cmp.Or(c.Log, slog.Default())
	h := &Hub{roster: newRoster(), log: c.Log}
	h.listsReleased = make(chan struct{})
	if !c.HoldLists {
		h.ReleaseLists()
	}
	var err error
	if c.URL == "" {
		err = h.embed(c)
	} else {
		err = h.connect(ctx, c)
	}
	if err == nil {
		err = h.makeStream(ctx)
	}
	if err == nil && c.Identity != nil {
		err = h.shareLists(c.Identity)
	}
	if err != nil {
		h.Close()
		return nil, fmt.Errorf("NATS: %w", err)
	}
	return h, nil
}

func (h *Hub) connect(ctx context.Context, c HubConfig) (err error) {
	var conn *nats.Conn
	var chain serverChain
	complain := rate.Sometimes{Interval: clusterTimeout}
	err = streams.Persist(ctx, streams.StartPatience, func(context.Context) error {
		options := clientOptions("pathpulse controller", subject.ControllerInbox, c.Identity, c.Log)
		conn, err = nats.Connect(c.URL, append(options, chain.record, nats.Timeout(connectTimeout), stayAwayWhileRevoked(c.Identity))...)
		if streams.Passing(err) {
			complain.Do(func() { c.Log.Warn("waiting for NATS", "error", err) })
		}
		return err
	})
	if err != nil {
		return err
	}
	h.closers = append(h.closers, conn.Close)
	if c.Identity != nil {
		h.background(func(ctx context.Context) { followCertificates(ctx, conn, &chain, c.Identity, c.Log) })
	}
	h.addr = conn.ConnectedAddr()
	h.events, err = jetstream.New(conn, jetstream.WithDefaultTimeout(clusterTimeout))
	h.store = h.events
	if err = cmp.Or(err, streams.CheckVersion(conn)); err == nil && c.Identity != nil {
		h.guardOutside(c.Identity)
		err = h.hearLists(c.Identity)
	}
	if err == nil {
		h.background(h.tendConsumers)
		err = h.openOutsideDesk()
	}
	return err
}

// background runs a function until the hub closes.
func (h *Hub) background(run func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	h.closers = append(h.closers, func() { cancel(); running.Wait() })
}

func (h *Hub) makeStream(ctx context.Context) error {
	stream, err := streams.Open(ctx, h.events, jetstream.StreamConfig{
		Name:        bus.Stream,
		Description: "pathpulse: session changes and incidents",
		Subjects:    []string{subject.Event + ">", subject.Incident + ">"},
		MaxBytes:    historyBytes,
		MaxAge:      historyAge,
		Metadata:    historyMetadata(),
	})
	if err == nil {
		err = checkHistoryFormat(stream)
	}
	if err != nil {
		return fmt.Errorf("stream %s: %w", bus.Stream, err)
	}
	return nil
}

// Addr returns the HOST:PORT of the server.
func (h *Hub) Addr() string { return h.addr }

// Store returns the JetStream for what must not be lost. When it is embedded,
// each write is on disk before it is acknowledged, and no client can reach it.
func (h *Hub) Store() jetstream.JetStream { return h.store }

// Close disconnects, and stops the embedded server.
func (h *Hub) Close() {
	for _, stop := range slices.Backward(h.closers) {
		stop()
	}
	h.closers = nil
}

// Package localnats runs a controller's two embedded NATS servers, and guards their
// files. It refuses damage that NATS would repair by dropping messages, and brings a
// server back after its disk was full.
package localnats

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

// intentStream must never lose a message.
const intentStream = streams.Intent

// eventsSyncInterval bounds what a power cut takes from the history. Agents drop an event
// once it is acknowledged, which is before it is synced.
const eventsSyncInterval = 500 * time.Millisecond

// The servers' folders.
const (
	storeDir  = "store"
	eventsDir = "events"
)

// Config configures the servers.
type Config struct {
	// Dir holds their files.
	Dir string
	// Listener has the address and the security of the server of events. Without
	// it, that server too is closed to the network.
	Listener *server.Options
	// Token is what a connection from this machine shows to that server.
	Token string
	// Beside, if set, runs beside that server until ctx ends, and anew if it restarts.
	Beside func(ctx context.Context, s *server.Server)
	// Client has further options for this process's own connections.
	Client []nats.Option
	Log    *slog.Logger
}

// Streams are the two halves of what a controller keeps in JetStream. They are apart
// because syncing each write is a setting of a whole server, and too slow for events.
type Streams struct {
	// Store has the intent and the notes. No client on the network can reach it.
	Store jetstream.JetStream
	// Events has the history.
	Events jetstream.JetStream
	// Close ends their use.
	Close func()
	// Unwritable returns why a server that this process runs takes no writes, or nil.
	Unwritable func() error
}

// Start starts both servers, and returns the HOST:PORT of any listener. If the files of
// either are damaged, it touches neither's.
func Start(c Config) (_ *Streams, addr string, err error) {
	store := newInstance(c, storeDir, &server.Options{DontListen: true, SyncAlways: true})
	events := newInstance(c, eventsDir, &server.Options{DontListen: true})
	if c.Listener != nil {
		events = newInstance(c, eventsDir, c.Listener.Clone())
		events.token, events.beside = c.Token, c.Beside
	}
	events.options.SyncInterval = eventsSyncInterval
	intentEnd, err := store.folder.check()
	_, eventsErr := events.folder.check()
	if err := errors.Join(err, eventsErr); err != nil {
		return nil, "", err
	}

	s := &Streams{Close: func() { events.close(); store.close() }}
	s.Unwritable = func() error { return cmp.Or(store.unwritable(), events.unwritable()) }
	js, err := store.open(c.Client)
	if err == nil {
		s.Store = guarded{js, store}
		store.mark(intentEnd)
		s.Events, err = events.open(c.Client)
	}
	if err != nil {
		s.Close()
		return nil, "", err
	}
	if c.Listener != nil {
		addr = events.current.Load().server.Addr().String()
	}
	return s, addr, nil
}

// Dial connects to the servers that another process runs in dir.
func Dial(dir string) (*Streams, error) {
	store, err := dialSocket(filepath.Join(dir, storeDir))
	if err != nil {
		return nil, err
	}
	events, err := dialSocket(filepath.Join(dir, eventsDir))
	if err != nil {
		store.Conn().Close()
		return nil, err
	}
	return &Streams{Store: store, Events: events, Close: func() { store.Conn().Close(); events.Conn().Close() }}, nil
}

// guarded is the JetStream of the store.
type guarded struct {
	jetstream.JetStream
	instance *instance
}

// PublishMsg is how the intent must be written. It marks what is acknowledged, and says
// at once when the disk fails, where NATS would give no answer.
func (g guarded) PublishMsg(ctx context.Context, m *nats.Msg, options ...jetstream.PublishOpt) (*jetstream.PubAck, error) {
	i := g.instance
	i.mu.Lock()
	defer i.mu.Unlock()
	if err := i.revive(); err != nil {
		return nil, unwritable(i.folder, err)
	}
	failed := i.current.Load().log.intentFailed
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, startTimeout)
		defer cancel()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(failed, cancel)()

	ack, err := g.JetStream.PublishMsg(ctx, m, options...)
	switch {
	case err != nil && failed.Err() != nil:
		return nil, unwritable(i.folder, context.Cause(failed))
	case err == nil && ack.Stream == intentStream:
		i.mark(ack.Sequence)
	}
	return ack, err
}

func unwritable(f folder, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // Which of its files it was is of no interest.
	}
	return fmt.Errorf("cannot write to %s: %w", f, err)
}

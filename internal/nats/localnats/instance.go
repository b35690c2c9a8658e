package localnats

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"
)

const (
	startTimeout  = time.Minute
	reconnectWait = 20 * time.Millisecond
	reviveEvery   = time.Second
	// storeLimit only has to exceed the streams' own bounds. The default follows
	// the free disk space, and would refuse a stream that fitted yesterday.
	storeLimit = 64 << 30
)

// instance is one server, with a connection to it. After a failed write NATS takes no
// other until it is restarted, so the connection outlasts the server's runs.
type instance struct {
	folder  folder
	options *server.Options
	token   string
	beside  func(context.Context, *server.Server)
	log     *slog.Logger

	conn    *nats.Conn
	current atomic.Pointer[run]
	// stopTending ends the socket and the watch for failures.
	stopTending func()
	// mu keeps a restart apart from a write of the intent.
	mu       sync.Mutex
	complain rate.Sometimes
}

// run is a server from its start to its stop.
type run struct {
	server *server.Server
	log    *serverLog
	stop   func()
}

func newInstance(c Config, name string, options *server.Options) *instance {
	options.StoreDir = filepath.Join(c.Dir, name)
	options.ServerName, options.NoSigs = "pathpulse", true
	options.JetStream, options.JetStreamMaxStore = true, storeLimit
	return &instance{folder: folder(options.StoreDir), options: options, log: c.Log, complain: rate.Sometimes{Interval: time.Minute}}
}

// open starts the server, whose folder has passed its check.
func (i *instance) open(client []nats.Option) (jetstream.JetStream, error) {
	err := i.start()
	if err == nil {
		i.conn, err = nats.Connect("", append([]nats.Option{
			nats.InProcessServer(i), nats.Token(i.token), nats.Timeout(startTimeout),
			nats.MaxReconnects(-1), nats.ReconnectWait(reconnectWait), nats.ReconnectJitter(0, 0),
		}, client...)...)
	}
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var tending sync.WaitGroup
	i.stopTending = func() { cancel(); tending.Wait() }
	if socket, err := listenSocket(string(i.folder)); err != nil {
		i.log.Warn("no backup can be made until the controller is stopped", "error", err)
	} else {
		tending.Go(func() { socket.serve(ctx, i, i.token) })
	}
	tending.Go(func() { i.watch(ctx) })
	return jetstream.New(i.conn)
}

// InProcessConn implements nats.InProcessConnProvider.
func (i *instance) InProcessConn() (net.Conn, error) {
	if s := i.current.Load().server; s.Running() {
		return s.InProcessConn()
	}
	return nil, server.ErrServerNotRunning
}

func (i *instance) start() error {
	if err := i.folder.unseal(); err != nil {
		return err
	}
	s, err := server.NewServer(i.options.Clone())
	if err != nil {
		return err
	}
	log := newServerLog(i.log)
	s.SetLogger(log, false, false)
	ctx, cancel := context.WithCancel(context.Background())
	var beside sync.WaitGroup
	stop := sync.OnceFunc(func() { cancel(); beside.Wait(); s.Shutdown(); s.WaitForShutdown() })

	s.Start()
	if err = context.Cause(log.fatal); err == nil && !s.ReadyForConnections(startTimeout) {
		err = errors.New("the server did not start")
	}
	if err != nil {
		stop()
		return err
	}
	if addr, ok := s.Addr().(*net.TCPAddr); ok {
		i.options.Port = addr.Port // A port that was left to chance stays.
	}
	if i.beside != nil {
		beside.Go(func() { i.beside(ctx, s) })
	}
	i.current.Store(&run{s, log, stop})
	return nil
}

func (i *instance) watch(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-i.current.Load().log.failed.Done():
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(reviveEvery):
		}
		i.mu.Lock()
		if err := i.revive(); err != nil {
			i.complain.Do(func() { i.log.Error("nothing can be stored", "error", unwritable(i.folder, err)) })
		}
		i.mu.Unlock()
	}
}

// revive restarts the server if a write has failed, once the disk takes writes again.
func (i *instance) revive() error {
	old := i.current.Load()
	if old.log.failed.Err() == nil {
		return nil
	}
	if err := i.folder.probe(); err != nil {
		return err
	}
	old.stop()
	if _, err := i.folder.check(); err != nil {
		return err
	}
	if err := i.start(); err != nil {
		return err
	}
	id := i.current.Load().server.ID()
	for deadline := time.Now().Add(startTimeout); i.conn.ConnectedServerId() != id; time.Sleep(reconnectWait) {
		if time.Now().After(deadline) {
			return errors.New("the server does not answer after its restart")
		}
	}
	i.log.Info("the disk takes writes again", "path", string(i.folder))
	return nil
}

func (i *instance) unwritable() error {
	if cause := context.Cause(i.current.Load().log.failed); cause != nil {
		return unwritable(i.folder, cause)
	}
	return nil
}

func (i *instance) mark(seq uint64) {
	if err := i.folder.mark(seq); err != nil {
		i.log.Warn("cannot note how far the intent is stored", "error", err)
	}
}

// close also takes an instance that was not opened, or only in part.
func (i *instance) close() {
	if i.stopTending != nil {
		i.stopTending()
	}
	if i.conn != nil {
		i.conn.Close()
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	r := i.current.Load()
	if r == nil {
		return
	}
	if r.stop(); r.log.failed.Err() == nil {
		if err := i.folder.seal(); err != nil {
			i.log.Warn("the next start will take this stop for a crash", "error", err)
		}
	}
}

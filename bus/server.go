package bus

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	startTimeout = time.Minute
	// storeLimit only has to exceed the streams' own bounds. The default follows
	// the free disk space, and would refuse a stream that fitted yesterday.
	storeLimit = 64 << 30
)

// embedded is a NATS server inside this process, with a connection to it.
type embedded struct {
	server *server.Server
	conn   *nats.Conn
}

// startEvents starts the server that agents and collectors connect to. Without a
// gate it is insecure.
func startEvents(dir string, c HubConfig, gate *gate) (*embedded, error) {
	host, service, err := net.SplitHostPort(c.Listen)
	port, portErr := strconv.ParseUint(service, 10, 16)
	if err != nil || portErr != nil {
		return nil, fmt.Errorf("listen address %q is not HOST:PORT", c.Listen)
	}
	options := &server.Options{StoreDir: dir, Host: host, Port: int(port)}
	if port == 0 {
		options.Port = server.RANDOM_PORT
	}
	if gate == nil {
		if err := pki.RequireLoopback(c.Listen); err != nil {
			return nil, err
		}
		return start(options, c.Log)
	}
	options.TLSConfig, options.TLSVerify, options.TLSTimeout = gate.identity.ServerTLS(), true, 10
	options.CustomClientAuthentication = gate
	return start(options, c.Log, nats.Token(gate.ownToken))
}

// startStore starts the server that holds intent. It is a second one because
// syncing each write is a setting of a whole server, and too slow for events. It
// has no socket, which also keeps the keys in the intent from every client.
func startStore(dir string, log *slog.Logger) (*embedded, error) {
	return start(&server.Options{StoreDir: dir, DontListen: true, SyncAlways: true}, log)
}

func start(options *server.Options, log *slog.Logger, connect ...nats.Option) (*embedded, error) {
	options.ServerName, options.NoSigs = "pathpulse", true
	options.JetStream, options.JetStreamMaxStore = true, storeLimit
	s, err := server.NewServer(options)
	if err != nil {
		return nil, err
	}
	logger := serverLog{log: log.With("part", "nats"), fatal: make(chan error, 1)}
	s.SetLogger(logger, false, false)
	e := &embedded{server: s}

	s.Start()
	select {
	case err = <-logger.fatal:
	default:
		if !s.ReadyForConnections(startTimeout) {
			err = errors.New("the server did not start")
			break
		}
		e.conn, err = nats.Connect("", append(connect,
			nats.InProcessServer(s), nats.CustomInboxPrefix(controllerInbox),
			nats.Timeout(startTimeout), nats.MaxReconnects(-1), nats.ReconnectWait(reconnectWait), logErrors(log))...)
	}
	if err != nil {
		e.stop()
		return nil, err
	}
	return e, nil
}

func (e *embedded) stop() {
	if e.conn != nil {
		e.conn.Close()
	}
	e.server.Shutdown()
	e.server.WaitForShutdown()
}

// serverLog passes the server's log on, and keeps the reason for a failed start.
type serverLog struct {
	log   *slog.Logger
	fatal chan error
}

func (l serverLog) Noticef(format string, v ...any) { l.log.Debug(fmt.Sprintf(format, v...)) }
func (l serverLog) Warnf(format string, v ...any)   { l.log.Warn(fmt.Sprintf(format, v...)) }
func (l serverLog) Errorf(format string, v ...any)  { l.log.Warn(fmt.Sprintf(format, v...)) }
func (serverLog) Debugf(string, ...any)             {}
func (serverLog) Tracef(string, ...any)             {}

func (l serverLog) Fatalf(format string, v ...any) {
	err := fmt.Errorf(format, v...)
	l.log.Error("the server failed", "error", err)
	select {
	case l.fatal <- err:
	default:
	}
}

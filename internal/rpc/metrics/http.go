package metrics

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/pathpulse/pathpulse/internal/host/connlimit"
)

const (
	httpReadTimeout = 10 * time.Second
	// httpWriteTimeout leaves time for the series of every session.
	httpWriteTimeout = time.Minute
	// httpIdleTimeout outlasts the usual intervals between scrapes.
	httpIdleTimeout = 2 * time.Minute
	maxHeaderBytes  = 16 << 10
	maxConnections  = 128
	// shutdownGrace is how long requests in progress may take to finish.
	shutdownGrace = 2 * time.Second
)

// httpConfig says what an HTTP server serves.
type httpConfig struct {
	// metrics answers GET /metrics.
	metrics http.Handler
	// ready says why the program cannot do its work, or returns nil. It is called
	// for each GET /readyz, and anyone may read its error.
	ready func() error
	// log may be nil.
	log *slog.Logger
}

// serveHTTP serves /metrics, /healthz and /readyz to anyone who reaches l, until
// ctx ends, and then returns nil. It closes l.
func serveHTTP(ctx context.Context, l net.Listener, c httpConfig) error {
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", c.metrics)
	routes.Handle("GET /healthz", httpCheck(func() error { return nil }))
	routes.Handle("GET /readyz", httpCheck(c.ready))
	server := &http.Server{
		Handler:     routes,
		ReadTimeout: httpReadTimeout, WriteTimeout: httpWriteTimeout, IdleTimeout: httpIdleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ConnState:      func(conn net.Conn, _ http.ConnState) { connlimit.Of(conn.LocalAddr()).Touch() },
		ErrorLog:       slog.NewLogLogger(cmp.Or(c.log, slog.New(slog.DiscardHandler)).Handler(), slog.LevelWarn),
	}
	defer server.Close()

	stopped := make(chan struct{})
	disarm := context.AfterFunc(ctx, func() {
		defer close(stopped)
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
		defer cancel()
		_ = server.Shutdown(grace) // Close cuts off the requests that outlast it.
	})
	err := server.Serve(connlimit.Listen(l, maxConnections))
	if disarm() {
		return fmt.Errorf("serving HTTP on %s: %w", l.Addr(), err)
	}
	<-stopped
	return nil
}

func httpCheck(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}

// Package web serves the controller's web page: the files under page/, and one
// stream of server-sent events that keeps them up to date. It changes nothing.
//
// Other programs cannot use this package, since a Config needs types that are internal
// to this module. They get the page from controller.Run.
package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/pathpulse/pathpulse/internal/host/connlimit"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/network/trend"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

const (
	// maxConnections is more than there can be open pages, so a newcomer always finds one that is idle.
	maxConnections = 256
	maxHeaderBytes = 16 << 10
	readTimeout    = 10 * time.Second
	// writeTimeout is how long a browser may take over a file, or over one event.
	writeTimeout = 30 * time.Second
	idleTimeout  = 30 * time.Second

	// policy lets the page load only our own files, and never turn text into markup.
	policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)

// Listener is where the page is served.
type Listener struct {
	net.Listener
	// local says that only this machine reaches it, so it needs no TLS or login.
	local bool
}

// Listen opens HOST:PORT. An insecure controller has no certificate to serve
// with, and so gets only loopback.
func Listen(addr string, insecure bool) (*Listener, error) {
	if _, _, err := net.SplitHostPort(addr); err != nil {
		return nil, fmt.Errorf("web page: address %q is not HOST:PORT", addr)
	}
	exposed := pki.RequireLoopback(addr)
	if insecure && exposed != nil {
		return nil, fmt.Errorf("web page: %w", exposed)
	}
	l, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("web page: %w", err)
	}
	return &Listener{l, exposed == nil && l.Addr().(*net.TCPAddr).IP.IsLoopback()}, nil
}

// URL returns the address of the page.
func (l *Listener) URL() string {
	if l.local {
		return "http://" + l.Addr().String() + "/"
	}
	return "https://" + l.Addr().String() + "/"
}

// Config says what the page shows, and to whom.
type Config struct {
	// Store holds the network-level model.
	Store *datastore.Store
	// Trend returns the last hour of a path's figures. If nil, the page has no plots.
	Trend func(network.PathID) []trend.Point
	// Identity and Users are needed anywhere but on loopback.
	Identity *pki.Identity
	Users    pki.Users
	// Budget is shared with the process's other servers. If nil, the page has its own.
	Budget *budget.Budget
	// Log may be nil.
	Log *slog.Logger
}

type server struct {
	Config
	files   *files
	streams *budget.Pool
}

// Serve serves the page until ctx ends, and then returns nil. It closes l.
func Serve(ctx context.Context, l *Listener, c Config) error {
	defer l.Close()
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	files, err := loadFiles()
	if err != nil {
		return fmt.Errorf("web page: %w", err)
	}
	if c.Budget == nil {
		c.Budget = budget.New()
	}
	s := &server{c, files, c.Budget.Pool("open pages", openPages)}
	routes := http.NewServeMux()
	routes.Handle("GET /", files)
	routes.HandleFunc("GET /events", s.serveEvents)
	routes.HandleFunc("GET /figures", s.serveFigures)

	var listener net.Listener = connlimit.Listen(l, maxConnections)
	guarded := requireLocalHost(routes)
	if !l.local {
		if c.Identity == nil {
			return errors.New("web page: it needs a certificate anywhere but on loopback")
		}
		listener, guarded = withTLS(listener, c.Identity), s.requireLogin(routes)
	}
	httpServer := &http.Server{
		Handler:     withHeaders(guarded),
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		// Browsers abandon handshakes as a matter of course.
		ErrorLog: slog.NewLogLogger(c.Log.Handler(), slog.LevelDebug),
	}
	defer httpServer.Close()
	// Streams never end by themselves, so there is nothing to wait for.
	defer context.AfterFunc(ctx, func() { httpServer.Close() })()
	if err := httpServer.Serve(listener); ctx.Err() == nil {
		return fmt.Errorf("serving the web page on %s: %w", l.Addr(), err)
	}
	return nil
}

func connOf(r *http.Request) *connlimit.Conn {
	return connlimit.Of(r.Context().Value(http.LocalAddrContextKey).(net.Addr))
}

func withHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		connOf(r).Touch()
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

package metrics

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pathpulse/pathpulse/internal/host/version"
	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
)

// maxScrapes is how many may run at once: room for a pair of Prometheus servers
// and a person. Each takes time and memory for every session.
const maxScrapes = 3

// Config is how a program was asked to serve HTTP.
type Config struct {
	// Addr is a HOST:PORT, or empty for no server.
	Addr string
	// VRF may be nil.
	VRF *vrf.VRF
	// PerSession asks for the series of each session.
	PerSession bool
	// Insecure confines the server to loopback, as it does a program's others.
	Insecure bool
	// Budget, if set, is reported too.
	Budget *budget.Budget
	Log    *slog.Logger
}

// Source is the program that an Endpoint reports on.
type Source interface {
	Collector(perSession bool) prometheus.Collector
	// Ready says why the program cannot do its work, or returns nil.
	Ready() error
}

// Endpoint is a program's HTTP port. A nil one is turned off, and does nothing.
type Endpoint struct {
	config   Config
	listener net.Listener
}

// Listen takes the port, so that a program can fail before it has begun any work.
func Listen(c Config) (*Endpoint, error) {
	switch {
	case c.Addr == "" && c.PerSession:
		return nil, errors.New("session metrics are served over HTTP: give --http an address too")
	case c.Addr == "":
		return nil, nil
	case c.Insecure:
		if err := pki.RequireLoopback(c.Addr); err != nil {
			return nil, fmt.Errorf("HTTP: %w", err)
		}
	}
	listener, err := c.VRF.Listen(c.Addr)
	if err != nil {
		return nil, fmt.Errorf("HTTP: %w", err)
	}
	return &Endpoint{c, listener}, nil
}

// Close gives the port up.
func (e *Endpoint) Close() {
	if e != nil {
		e.listener.Close()
	}
}

// Serve serves the source's metrics and those of the process until ctx ends.
func (e *Endpoint) Serve(ctx context.Context, source Source) error {
	if e == nil {
		return nil
	}
	build := prometheus.NewGauge(prometheus.GaugeOpts{
		Name: "pathpulse_build_info", Help: "Always 1. The labels say which build is running.",
		ConstLabels: prometheus.Labels{"version": version.String(), "goversion": runtime.Version()},
	})
	build.Set(1)
	registry := prometheus.NewRegistry()
	registry.MustRegister(source.Collector(e.config.PerSession), build,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if e.config.Budget != nil {
		registry.MustRegister(e.config.Budget)
	}

	log := e.config.Log
	log.Info("serving metrics", "http", e.listener.Addr().String())
	return serveHTTP(ctx, e.listener, httpConfig{
		metrics: promhttp.HandlerFor(registry, promhttp.HandlerOpts{
			MaxRequestsInFlight: maxScrapes, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		}),
		ready: source.Ready, log: log,
	})
}

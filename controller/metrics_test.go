package controller

import (
	"context"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/testkit/metricstest"
)

// httpAnnouncement learns from the controller's log which HTTP port it was given.
type httpAnnouncement struct {
	slog.Handler
	addr chan<- string
}

func (a httpAnnouncement) Handle(ctx context.Context, r slog.Record) error {
	for attr := range r.Attrs {
		if attr.Key == "http" {
			a.addr <- attr.Value.String()
		}
	}
	return a.Handler.Handle(ctx, r)
}

func TestMetricsFollowAFailure(t *testing.T) {
	s, addr := newSite(t), make(chan string, 1)
	s.stop()
	s.start(func(c *Config) {
		c.HTTP, c.SessionMetrics, c.Log = "127.0.0.1:0", true, slog.New(httpAnnouncement{c.Log.Handler(), addr})
	})
	eventually(t, "the HTTP server", func() bool { return len(addr) > 0 })
	url := "http://" + <-addr
	await := func(lines ...string) {
		t.Helper()
		for _, line := range lines {
			eventually(t, line, func() bool {
				_, text := metricstest.Get(t, url+"/metrics")
				return strings.Contains(string(text), "\n"+line+"\n")
			})
		}
	}
	await(`pathpulse_controller_nodes{status="connected"} 2`,
		`pathpulse_controller_node_configs{status="in-sync"} 2`,
		`pathpulse_controller_lsps{status="up"} 1`,
		`pathpulse_controller_session_up{kind="lsp-egress",name="east",node="pe.2"} 1`,
		`pathpulse_controller_intent_revision 1`)

	s.pe2.set(bus.Down, bus.Timeout)
	s.pe1.set(bus.Down, bus.PeerDown)
	await(`pathpulse_controller_lsps{status="down"} 1`, `pathpulse_controller_open_incidents{kind="link"} 1`,
		`pathpulse_controller_open_incidents_by_severity{kind="link",severity="critical"} 1`)
	for _, route := range []string{"/healthz", "/readyz"} {
		eventually(t, route, func() bool {
			status, _ := metricstest.Get(t, url+route)
			return status == http.StatusOK
		})
	}
}

func TestAControllerWithoutItsNATSIsNotReady(t *testing.T) {
	t.Parallel()
	s, addr := startSite(t), make(chan string, 1)
	s.stop()
	m := s.join("first", s.moveTo(s.issue(pki.Controller, "nats1")), func(c *Config) {
		c.HTTP, c.Log = "127.0.0.1:0", slog.New(httpAnnouncement{c.Log.Handler(), addr})
	})
	url := "http://" + <-addr + "/readyz"
	await := func(want int) {
		t.Helper()
		eventually(t, http.StatusText(want), func() bool {
			status, _ := metricstest.Get(t, url)
			return status == want
		})
	}
	await(http.StatusOK)
	m.line.slam()
	await(http.StatusServiceUnavailable)
	m.line.leadTo(m.server)
	await(http.StatusOK)
}

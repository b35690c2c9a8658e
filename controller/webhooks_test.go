package controller

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

// receiver is a webhook's server, which can be made to fail.
type receiver struct {
	mu      sync.Mutex
	failing bool
	// refused and taken hold the ids of the messages that closed a link's incident.
	refused, taken []string
	opened         bool
}

func (r *receiver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var in bus.Incident
	if json.NewDecoder(request.Body).Decode(&in) != nil || in.Version != bus.Version || request.Header.Get("Authorization") != "Bearer s3cret" {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	switch id := request.Header.Get("Idempotency-Key"); {
	case !slices.Contains(in.Suspects, "wire"):
	case in.Status == "open":
		r.opened = true
	case r.failing:
		r.refused = append(r.refused, id)
		w.WriteHeader(http.StatusServiceUnavailable)
	default:
		r.taken = append(r.taken, id)
	}
}

func (r *receiver) locked(f func() bool) func() bool {
	return func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return f()
	}
}

// closings learns from the controller's log that the wire's incident is stored as closed.
type closings struct {
	slog.Handler
	stored *atomic.Bool
}

func (c closings) Handle(ctx context.Context, r slog.Record) error {
	for attr := range r.Attrs {
		if r.Message == "incident closed" && strings.Contains(attr.Value.String(), "wire") {
			c.stored.Store(true)
		}
	}
	return c.Handler.Handle(ctx, r)
}

func TestAWebhookIsToldOfAClosingThatWaitedThroughARestart(t *testing.T) {
	s, r := newSite(t), &receiver{failing: true}
	var stored atomic.Bool
	s.stop()
	s.start(func(c *Config) { c.Log = slog.New(closings{c.Log.Handler(), &stored}) })
	s.await("/network/lsps[name=east]/state/status", "up")
	server := httptest.NewServer(r)
	t.Cleanup(server.Close)
	apply := func(url string) error {
		return s.apply("  lsps:", `  webhooks: [{name: noc, token: s3cret, url: "`+url+"\"}]\n  lsps:")
	}
	if err := fmt.Sprint(apply("s3cret")); !strings.Contains(err, "must start with https://") || strings.Contains(err, "s3cret") {
		t.Errorf("a bad url: %s", err)
	}
	if err := apply(server.URL + "/s3cret"); err != nil {
		t.Fatal(err)
	}
	const state = "/network/webhooks[name=noc]/state/"
	s.pe2.set(bus.Down, bus.Timeout)
	s.pe1.set(bus.Down, bus.PeerDown)
	eventually(t, "the opening", r.locked(func() bool { return r.opened }))
	s.pe2.set(bus.Up, "")
	s.pe1.set(bus.Up, "")
	s.await(state+"last-error", "the server answered 503 Service Unavailable")
	if served := string(s.get("/network").JSON(false)); strings.Contains(served, "s3cret") {
		t.Errorf("a secret is served: %s", served)
	}
	eventually(t, "the closing to be stored", stored.Load)

	s.stop()
	r.locked(func() bool { r.failing = false; return true })()
	s.start()
	eventually(t, "the closing, under the same id", r.locked(func() bool { return slices.Contains(r.taken, r.refused[0]) }))
	s.await(state+"pending", "0")

	if err := s.apply(); err != nil {
		t.Fatal(err)
	}
	if left := s.get("/network").Child("webhooks"); left != nil {
		t.Errorf("a removed webhook leaves %s", left.JSON(false))
	}
}

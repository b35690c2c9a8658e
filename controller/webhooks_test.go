package controller

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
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
	eventually(t, "the removed webhook to leave nothing", func() bool {
		network := s.get("/network")
		return network != nil && network.Child("webhooks") == nil
	})
}

// inbox is a webhook's server that keeps what it takes.
type inbox struct {
	url string
	// status, if set, is its answer to everything.
	status atomic.Int32

	mu    sync.Mutex
	taken []bus.Incident
}

func newInbox(t *testing.T) *inbox {
	b := new(inbox)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if status := b.status.Load(); status != 0 {
			w.WriteHeader(int(status))
			return
		}
		var in bus.Incident
		if json.NewDecoder(r.Body).Decode(&in) == nil {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.taken = append(b.taken, in)
		}
	}))
	t.Cleanup(server.Close)
	b.url = server.URL
	return b
}

// having returns the latest message of each incident that passes a test, by id.
func (b *inbox) having(test func(bus.Incident) bool) map[string]bus.Incident {
	b.mu.Lock()
	defer b.mu.Unlock()
	found := map[string]bus.Incident{}
	for _, in := range b.taken {
		if test(in) {
			found[in.ID] = in
		}
	}
	return found
}

func (b *inbox) await(t *testing.T, what string, test func(bus.Incident) bool) {
	t.Helper()
	eventually(t, what, func() bool { return len(b.having(test)) > 0 })
}

func ofTheWire(status string) func(bus.Incident) bool {
	return func(in bus.Incident) bool { return in.Status == status && slices.Contains(in.Suspects, "wire") }
}

func ofAWebhook(status string) func(bus.Incident) bool {
	return func(in bus.Incident) bool { return in.Topic == "webhook" && in.Status == status }
}

// withWebhooks is a replacement for the site's intent.
func withWebhooks(inboxes map[string]*inbox) []string {
	text := "  webhooks:\n"
	for _, name := range slices.Sorted(maps.Keys(inboxes)) {
		text += fmt.Sprintf("    - {name: %s, url: %q}\n", name, inboxes[name].url)
	}
	return []string{"  lsps:", text + "  lsps:"}
}

func TestAFailingWebhookIsOneIncidentAndLosesNothing(t *testing.T) {
	s, broken, sound := newSite(t), newInbox(t), newInbox(t)
	broken.status.Store(http.StatusNotFound)
	must(0, s.apply(withWebhooks(map[string]*inbox{"broken": broken, "sound": sound})...))
	s.pe2.set(bus.Down, bus.Timeout)
	s.pe1.set(bus.Down, bus.PeerDown)
	sound.await(t, "the opening", ofTheWire("open"))
	s.pe2.set(bus.Up, "")
	s.pe1.set(bus.Up, "")
	sound.await(t, "the webhook's incident", ofAWebhook("open"))
	s.await("/network/webhooks[name=broken]/state/status", "failing")

	broken.status.Store(0)
	broken.await(t, "the opening that was refused", ofTheWire("open"))
	broken.await(t, "the closing", ofTheWire("closed"))
	sound.await(t, "the end of the webhook's incident", ofAWebhook("closed"))
	s.await("/network/webhooks[name=broken]/state/status", "ok")
	incidents := sound.having(func(in bus.Incident) bool { return in.Topic == "webhook" })
	for _, in := range incidents {
		if len(incidents) != 1 || in.Flaps != 0 || !strings.HasPrefix(in.Cause, "Webhook broken ") {
			t.Errorf("one of %d incidents is %+v", len(incidents), in)
		}
	}
}

func TestARemovedWebhookGetsTheClosingThatTheSameCommitCauses(t *testing.T) {
	t.Parallel()
	for name, restart := range map[string]bool{"at once": false, "after a restart": true} {
		t.Run(name, func(t *testing.T) {
			s, noc := newSite(t), newInbox(t)
			must(0, s.apply(withWebhooks(map[string]*inbox{"noc": noc})...))
			s.pe2.set(bus.Down, bus.Timeout)
			s.pe1.set(bus.Down, bus.PeerDown)
			noc.await(t, "the opening", ofTheWire("open"))
			if restart {
				noc.status.Store(http.StatusBadGateway)
			}
			must(0, s.apply("hops: [wire]", "hops: [wire], monitored: false"))
			if restart {
				s.stop()
				noc.status.Store(0)
				s.start()
			}
			noc.await(t, "the closing", ofTheWire("closed"))
		})
	}
}

func TestARemovedWebhookThatRefusesItsClosingIsShownAndReported(t *testing.T) {
	s, old, noc := newSite(t), newInbox(t), newInbox(t)
	must(0, s.apply(withWebhooks(map[string]*inbox{"old": old})...))
	s.cut()
	old.await(t, "the opening", ofTheWire("open"))
	must(0, s.apply(withWebhooks(map[string]*inbox{"noc": noc})...))
	s.await("/network/webhooks[name=old]/state/removed", "true")

	old.status.Store(http.StatusNotFound)
	s.heal()
	noc.await(t, "the webhook's incident", ofAWebhook("open"))
	s.await("/network/webhooks[name=old]/state/status", "failing")

	old.status.Store(0)
	old.await(t, "the closing", ofTheWire("closed"))
	noc.await(t, "the end of the webhook's incident", ofAWebhook("closed"))
	if left := s.get("/network/webhooks[name=old]"); left != nil {
		t.Errorf("the removed webhook leaves %s", left.JSON(false))
	}
}

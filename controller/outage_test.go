package controller

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/incident"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

// pager is a webhook's server that drops repeats, as the manual asks.
type pager struct {
	mu    sync.Mutex
	keys  []string
	pages []string
}

func (p *pager) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var in bus.Incident
	if key := r.Header.Get("Idempotency-Key"); json.NewDecoder(r.Body).Decode(&in) == nil && !slices.Contains(p.keys, key) {
		p.keys = append(p.keys, key)
		p.pages = append(p.pages, strings.Join(strings.Fields(fmt.Sprintln(in.ID, in.Status, in.Kind, in.Topic, in.Severity)), " "))
	}
}

func (p *pager) paged() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.pages)
}

func (p *pager) await(t *testing.T, page string) {
	t.Helper()
	eventually(t, "the page "+page, func() bool { return slices.Contains(p.paged(), page) })
}

func (s *site) addPager() *pager {
	p := new(pager)
	server := httptest.NewServer(p)
	s.t.Cleanup(server.Close)
	must(0, s.apply("  lsps:", `  webhooks: [{name: noc, url: "`+server.URL+"\"}]\n  lsps:"))
	return p
}

func TestAClusterWithoutNATSPagesOnce(t *testing.T) {
	first, second := newCluster(t)
	p := first.addPager()
	second.await("/network/state/revision", "2")
	doors := []*door{first.line, second.line, first.agents}
	for _, d := range doors {
		d.slam()
	}
	p.await(t, "A01 open monitor store critical")
	for _, m := range []replica{first, second} {
		m.await("/network/incidents[id=A01]/status", "open")
	}
	for _, d := range doors {
		d.leadTo(first.server)
	}
	p.await(t, "A01 closed monitor store critical")
	for _, m := range []replica{first, second} {
		m.await("/network/incidents[id=A01]/status", "closed")
		m.await("/network/lsps[name=east]/state/status", "up")
	}
	if pages := p.paged(); len(pages) != 2 {
		t.Errorf("the pages are %q", pages)
	}
}

func TestAControllerThatHearsNoAgentPagesOnce(t *testing.T) {
	s := newSite(t)
	p := s.addPager()
	server := s.nats.leadsTo()
	s.nats.slam()
	p.await(t, "A1 open monitor bus critical")
	s.nats.leadTo(server)
	p.await(t, "A1 closed monitor bus critical")
	if pages := p.paged(); len(pages) != 2 {
		t.Errorf("the pages are %q", pages)
	}
}

func (d *door) leadsTo() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.target
}

func TestAnIncidentThatWasPostedAndNeverStoredIsClosedAfterARestart(t *testing.T) {
	s := newSite(t)
	p := s.addPager()
	s.stop()
	const unstoredFile = "unstored.json"
	elsewhere := t.TempDir()
	u := must(incident.OpenUnstored(elsewhere, slog.New(slog.DiscardHandler)))
	defer u.Close()
	posted := correlate.NewSelfIncident("A01", selfcheck.Key{Topic: selfcheck.Store, Subject: "lease"}, "It cannot use NATS", time.Now())
	u.Add(incident.Record{Incident: posted, Change: "posted"})()
	// The file is taken while it is still open, as a crash leaves it.
	must(0, os.WriteFile(filepath.Join(s.dir, unstoredFile), []byte(readFile(elsewhere, unstoredFile)), 0o600))

	s.start()
	p.await(t, "A01 closed monitor store critical")
	eventually(t, "the file to be cleared", func() bool {
		return !strings.Contains(string(must(os.ReadFile(filepath.Join(s.dir, unstoredFile)))), "A01")
	})
}

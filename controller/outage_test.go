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
	"github.com/pathpulse/pathpulse/controller/internal/reserved"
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
	u := must(openUnstored(s.dir, slog.New(slog.DiscardHandler)))
	posted := correlate.NewSelfIncident("A01", lostStore, "It cannot use NATS", time.Now())
	u.add(record{Incident: posted, Change: "posted"}, false)()
	u.file.Close() // As a crash does.

	s.start()
	p.await(t, "A01 closed monitor store critical")
	eventually(t, "the file to be cleared", func() bool {
		return !strings.Contains(string(must(os.ReadFile(filepath.Join(s.dir, unstoredFile)))), "A01")
	})
}

func TestAFailedWriteOfUnstoredChangesIsRepeated(t *testing.T) {
	dir := t.TempDir()
	u := must(openUnstored(dir, slog.New(slog.DiscardHandler)))
	u.file.Close()
	u.add(record{Incident: correlate.Incident{ID: "A1"}}, false)
	u.save(time.Now())

	name := filepath.Join(dir, unstoredFile)
	file, _, err := reserved.Open[[]record](name)
	u.file = must(file, err)
	u.close()
	if !strings.Contains(string(must(os.ReadFile(name))), "A1") {
		t.Error("the change was not written once it could be")
	}
}

func TestWhatIsNotStoredIsCutToFitItsFile(t *testing.T) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	u := must(openUnstored(dir, log))
	paths := slices.Repeat([]string{strings.Repeat("x", 100)}, 100)
	for i := range 1000 {
		u.add(record{Incident: correlate.Incident{ID: fmt.Sprint("A", i), Paths: paths, Closed: time.Now()}}, false)
	}
	u.add(record{Incident: correlate.Incident{ID: "open", Paths: slices.Repeat(paths, 100)}}, false)
	u.close()

	u = must(openUnstored(dir, log))
	defer u.close()
	if c := u.changes["open"]; c == nil || !c.Truncated || len(u.changes) < reserved.Size/smallestRecord {
		t.Errorf("%d changes are kept, and the open one as %+v", len(u.changes), c)
	}
}

func TestADamagedFileOfUnstoredChangesIsSetAsideAndANewerOneRefused(t *testing.T) {
	for content, refusal := range map[string]string{`{"format":1,"val`: "", `{"format":2}`: "run the newer release"} {
		dir := t.TempDir()
		name := filepath.Join(dir, unstoredFile)
		must(0, os.WriteFile(name, []byte(content), 0o600))
		u, err := openUnstored(dir, slog.New(slog.DiscardHandler))
		if err == nil {
			u.close()
			name += ".refused"
		}
		if (err == nil) != (refusal == "") || !strings.Contains(fmt.Sprint(err), refusal) || string(must(os.ReadFile(name))) != content {
			t.Errorf("%s: got %v", content, err)
		}
	}
}

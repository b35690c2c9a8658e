package metrics

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/metricstest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type source struct{ store *datastore.Store }

func (s source) Collector(perSession bool) prometheus.Collector {
	return NewCollector(s.store, Sessions("test_", perSession), sessionList)
}

func (source) Ready() error { return errors.New("not yet") }

func serve(t *testing.T, store *datastore.Store) (url string) {
	e, err := Listen(Config{Addr: "127.0.0.1:0", PerSession: true, Insecure: true, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := e.Serve(t.Context(), source{store}); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(serving.Wait)
	return "http://" + e.listener.Addr().String()
}

func TestAnEndpointServesItsSourceAndTheProcess(t *testing.T) {
	url := serve(t, metricstest.Store(t, schema.Network(), `{"sessions": {"session": [{"node": "a", "kind": "pseudowire", "name": "b"}]}}`))
	_, text := metricstest.Get(t, url+"/metrics")
	text.Has(t, `test_sessions{kind="pseudowire",state="unknown"} 1`, `test_session_up{kind="pseudowire",name="b",node="a"} 0`)
	text.MatchesManual(t, "../../../docs/metrics.md", "pathpulse_build_")
	for _, name := range []string{"go_goroutines", "process_cpu_seconds_total"} {
		if !strings.Contains(string(text), "\n"+name+" ") {
			t.Errorf("%s is missing", name)
		}
	}
	if status, body := metricstest.Get(t, url+"/readyz"); status != http.StatusServiceUnavailable || body != "not yet\n" {
		t.Errorf("/readyz: %d %q", status, body)
	}
}

func TestStateThatCannotBeReadFailsTheScrape(t *testing.T) {
	url := serve(t, datastore.New(schema.Network(), nil, metricstest.State(func(yangtree.Path) (*yangtree.Node, error) {
		return nil, errors.New("no state")
	})))
	if status, body := metricstest.Get(t, url+"/metrics"); status != http.StatusInternalServerError || !strings.Contains(string(body), "no state") {
		t.Errorf("got %d %q", status, body)
	}
}

func TestScrapesBeyondTheLimitAreRefused(t *testing.T) {
	entered := make(chan struct{}, maxScrapes+1)
	held, release := context.WithCancel(t.Context())
	url := serve(t, datastore.New(schema.Network(), nil, metricstest.State(func(yangtree.Path) (*yangtree.Node, error) {
		entered <- struct{}{}
		<-held.Done()
		return schema.Network().Empty(), nil
	})))
	var scrapes sync.WaitGroup
	defer scrapes.Wait()
	defer release()
	for range maxScrapes {
		scrapes.Go(func() { metricstest.Get(t, url+"/metrics") })
		<-entered
	}
	for range 9 * maxScrapes {
		for route, want := range map[string]int{"/metrics": http.StatusServiceUnavailable, "/healthz": http.StatusOK} {
			if status, _ := metricstest.Get(t, url+route); status != want {
				t.Errorf("%s: got %d, want %d", route, status, want)
			}
		}
	}
}

func TestWithoutAnAddressNothingIsServed(t *testing.T) {
	e, err := Listen(Config{})
	if e != nil || err != nil {
		t.Fatalf("got %v, %v", e, err)
	}
	defer e.Close()
	if err := e.Serve(t.Context(), source{}); err != nil {
		t.Error(err)
	}
}

func TestListenRefuses(t *testing.T) {
	taken, err := Listen(Config{Addr: "127.0.0.1:0"})
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	for want, c := range map[string]Config{
		"give --http":    {PerSession: true},
		"not a loopback": {Addr: ":0", Insecure: true},
		"missing port":   {Addr: "127.0.0.1"},
		"in use":         {Addr: taken.listener.Addr().String()},
	} {
		if _, err := Listen(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", c, err, want)
		}
	}
}

func TestIdleConnectionsDoNotKeepAScrapeOut(t *testing.T) {
	url := serve(t, metricstest.Store(t, schema.Network(), `{}`))
	var first net.Conn
	for range 10 * maxConnections {
		conn, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		first = cmp.Or(first, conn)
	}
	if status, _ := metricstest.Get(t, url+"/metrics"); status != http.StatusOK {
		t.Errorf("got %d", status)
	}
	// It has been closed by now, long before its own timeout.
	_ = first.SetReadDeadline(time.Now().Add(time.Second))
	if _, err := first.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the first connection gives %v", err)
	}
}

package web

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func sessionAt(name string) yangtree.Path {
	return yangtree.MustPath("/sessions").Child("session", "node", "pe1", "kind", "lsp-ingress", "name", name)
}

func (a answer) brings(want ...string) {
	a.t.Helper()
	if diff := cmp.Diff(want, a.changes()); diff != "" {
		a.t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestAStreamHasASnapshotAndThenOnlyChanges(t *testing.T) {
	s := start(t, Config{})
	pe1 := yangtree.MustPath("/network/nodes[name=pe1]")
	s.Configure("network: {nodes: [{name: pe1, description: west}, {name: pe2}]}")
	s.SetState(pe1, `{"state": {"agent-status": "connected"}}`)
	stream := s.get("events").is(http.StatusOK)
	if name, _ := stream.event(); name != "hello" {
		t.Errorf("it starts with %s", name)
	}
	stream.brings(
		`nodes pe1 {"description":"west","name":"pe1","state":{"agent-status":"connected"}}`,
		`nodes pe2 {"name":"pe2"}`)

	s.SetState(pe1, `{"state": {"agent-status": "silent"}}`)
	stream.brings(`nodes pe1 {"description":"west","name":"pe1","state":{"agent-status":"silent"}}`)
	s.Configure("network: {nodes: [{name: pe1, description: west}]}")
	stream.brings(`nodes pe2 null`)
	if name, _ := stream.event(); name != "sync" {
		t.Errorf("with nothing to say, it sent %s", name)
	}
}

func TestWhatWasFoundIsSentThoughTheIntentLacksIt(t *testing.T) {
	s := start(t, Config{})
	s.Configure("network: {nodes: [{name: pe1}]}")
	s.SetState(yangtree.MustPath("/network/nodes[name=p1]"), `{"state": {"found": true, "addresses": ["192.0.2.9"]}}`)
	s.SetState(yangtree.MustPath("/network/links[name=p1-pe1]"), `{"a": {"node": "p1"}, "z": {"node": "pe1"}, "state": {"watched-by": "echo"}}`)
	s.get("events").brings(
		`nodes pe1 {"name":"pe1"}`,
		`nodes p1 {"name":"p1","state":{"addresses":["192.0.2.9"],"found":true}}`,
		`links p1-pe1 {"a":{"node":"p1"},"name":"p1-pe1","state":{"watched-by":"echo"},"z":{"node":"pe1"}}`)
}

func TestANameCannotBreakOutOfItsEvent(t *testing.T) {
	s := start(t, Config{})
	const name = "*\r\n\nevent: sync"
	s.SetState(sessionAt(name), `{"state": "stale"}`)
	s.get("events").brings("sessions pe1,lsp-ingress," + name + ` {"kind":"lsp-ingress","name":"*\r\n\nevent: sync","node":"pe1","state":"stale"}`)
}

func TestSecretsStayBehind(t *testing.T) {
	s := start(t, Config{})
	s.Configure(`
network:
  key-chains: [{name: hush-chain, keys: [{id: 1, secret: hush-key}]}]
  webhooks: [{name: pager, url: "https://example.com/hush", token: hush-token}]
  nodes:
    - {name: a, netconf: {address: hush.example, user: hush-user, host-key: hush-host, password: hush-password}}
    - {name: z, netconf: {address: hush.example, user: hush-user, host-key: hush-host, private-key: hush-private}}
  pseudowires:
    - {name: wire, transport: l2tp-ip, a: {node: a, session-id: 1, cookie: "de:ad:be:ef"}, z: {node: z, session-id: 2}}
`)
	s.get("events").brings(`nodes a {"name":"a"}`, `nodes z {"name":"z"}`, `pseudowires wire {"a":{"node":"a"},"name":"wire","z":{"node":"z"}}`)
}

func TestTablesNameOnlyWhatTheModelHas(t *testing.T) {
	schema := start(t, Config{}).Store.Schema()
	var visit func(yangtree.Path, fields)
	visit = func(at yangtree.Path, f fields) {
		if _, err := schema.Resolve(at); err != nil {
			t.Error(err)
		}
		for name, within := range f {
			visit(at.Child(name), within)
		}
	}
	for _, table := range tables {
		visit(table.at, table.fields)
	}
}

func TestOnlyAClosedIncidentIsCutShort(t *testing.T) {
	s := start(t, Config{})
	stream := s.get("events")
	for _, n := range []int{maxClosedNames + 1, 10 * maxClosedNames} {
		var names []string
		for i := range n {
			names = append(names, fmt.Sprintf(`"path-%d"`, i))
		}
		for status, want := range map[string]int{"open": n, "closed": maxClosedNames} {
			s.SetState(yangtree.MustPath("/network/incidents[id=A1]"), fmt.Sprintf(`{"status": %q, "lsps": [%s]}`, status, strings.Join(names, ",")))
			row := stream.changes()[0]
			if got := strings.Count(row, "path-"); got != want || strings.Contains(row, fmt.Sprint(`"lsps-count":`, n)) != (status == "closed") {
				t.Errorf("%s: got %d of %d names, want %d: %s", status, got, n, want, row)
			}
		}
	}
}

func TestALargeSnapshotComesInBatches(t *testing.T) {
	s := start(t, Config{})
	for i := range 10_000 {
		s.SetState(sessionAt(fmt.Sprint(i)), `{"state": "up"}`)
	}
	stream, rows := s.get("events"), 0
	for name, data := stream.event(); name != "sync"; name, data = stream.event() {
		if rows += strings.Count(data, `"table"`); len(data) > 2*batchBytes {
			t.Fatalf("an event has %d octets", len(data))
		}
	}
	if rows != 10_000 {
		t.Errorf("got %d rows", rows)
	}
}

// slowBrowser takes each event only when the test does.
type slowBrowser struct {
	*httptest.ResponseRecorder
	ctx    context.Context
	events chan string
}

func (slowBrowser) SetWriteDeadline(time.Time) error { return nil }

func (b slowBrowser) Write(event []byte) (int, error) {
	select {
	case b.events <- string(event):
		return len(event), nil
	case <-b.ctx.Done():
		return 0, b.ctx.Err()
	}
}

func TestASlowBrowserHoldsUpNobodyAndHasNoBacklog(t *testing.T) {
	s := start(t, Config{})
	s.SetState(sessionAt("east"), `{"down-count": 0}`)
	slow := slowBrowser{httptest.NewRecorder(), t.Context(), make(chan string)}
	var following sync.WaitGroup
	t.Cleanup(following.Wait)
	following.Go(func() {
		_ = (&server{Config: Config{Store: s.Store}, files: new(files)}).follow(t.Context(), &stream{w: slow}) // It ends with the test.
	})
	<-slow.events // hello
	<-slow.events // The snapshot, whose sync it now leaves unread.

	quick := s.get("events")
	for i := range 1000 {
		s.SetState(sessionAt("east"), fmt.Sprintf(`{"down-count": %d}`, i+1))
	}
	latest := func(text string) bool { return strings.Contains(text, `"down-count":1000`) }
	for caughtUp := false; !caughtUp; {
		caughtUp = slices.ContainsFunc(quick.changes(), latest)
	}

	<-slow.events
	if next := <-slow.events; !latest(next) || strings.Count(next, "down-count") != 1 {
		t.Errorf("got %s", next)
	}
}

func TestStreamsAreLimited(t *testing.T) {
	const maxStreams = 64
	s := start(t, Config{})
	var last answer
	for range maxStreams {
		last = s.get("events").is(http.StatusOK)
	}
	for range 9 * maxStreams {
		s.get("events").is(http.StatusServiceUnavailable).text()
	}
	s.get("").is(http.StatusOK)

	check(t, last.close())
	for deadline := time.Now().Add(patience); ; {
		a := s.get("events")
		if a.status == http.StatusOK || time.Now().After(deadline) {
			a.is(http.StatusOK)
			return
		}
		a.text()
	}
}

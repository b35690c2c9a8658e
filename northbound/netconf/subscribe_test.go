package netconf

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/history"
	"github.com/pathpulse/pathpulse/internal/nats/livefeed"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

func subscribe(parameters string) string {
	return `<create-subscription xmlns="` + notificationSpace + `">` + parameters + "</create-subscription>"
}

func at(name string, t time.Time) string {
	return "<" + name + ">" + t.Format(time.RFC3339Nano) + "</" + name + ">"
}

func TestEveryChangeOfStateIsNotifiedInOrder(t *testing.T) {
	feed := new(livefeed.Feed)
	f := start(t, func(c *Config) { c.Events = feed })
	all, filtered := f.connect(), f.connect()
	all.refused(subscribe(at("startTime", time.Now())), "operation-failed", "at the controller")
	all.refused(subscribe("<stream>other</stream>"), "invalid-value", "NETCONF")
	all.ok(subscribe(""))
	all.refused(subscribe(""), "operation-failed", "already")
	filtered.ok(subscribe("<filter><session-notification><new-state>adminDown</new-state></session-notification></filter>"))

	states := []bus.State{bus.Down, bus.Up}
	for i := range 500 {
		feed.Changed("pe1", bus.Session{Kind: bus.LSPIngress, Name: "<a>", State: states[i%2], RemoteAddress: netip.MustParseAddr("192.0.2.2")})
	}
	feed.Changed("pe1", bus.Session{Kind: bus.PseudowireEnd, Name: "pw", State: bus.Up})
	feed.Changed("pe1", bus.Session{Kind: bus.PseudowireEnd, Name: "pw", State: bus.AdminDown})
	for i := range 500 {
		equal(t, plain(all.receive().Child("mpls-notification")), "<new-state>"+string(states[i%2])+"</new-state><dest-addr>192.0.2.2</dest-addr>"+
			"<path-type>ietf-bfd-types:path-mpls-lsp</path-type><node>pe1</node><kind>lsp-ingress</kind><name>&lt;a&gt;</name>")
	}
	contains(t, plain(filtered.receive()), "<eventTime>", "<new-state>adminDown<", "<name>pw<")
}

func TestASessionThatIsMadeAgainIsNotifiedAgain(t *testing.T) {
	feed := new(livefeed.Feed)
	c := start(t, func(c *Config) { c.Events = feed }).connect()
	c.ok(subscribe(""))
	states := []bus.State{bus.Up, bus.Up, bus.Down} // It is deleted and made again after the first.
	for _, state := range states {
		feed.Changed("pe1", bus.Session{Kind: bus.LSPEgress, Name: "a", State: state})
	}
	for _, state := range states[:2] {
		contains(t, plain(c.receive()), "<new-state>"+string(state)+"<")
	}
}

func TestOnlyChangesOfStateArePickedFromAHistory(t *testing.T) {
	seen := make(changes)
	changed := bus.Event{Type: bus.Changed, Node: "pe1", Session: &bus.Session{Kind: bus.LSPEgress, Name: "a", State: bus.Up}}
	removed := bus.Event{Type: bus.Removed, Node: "pe1", Kind: bus.LSPEgress, Name: "a"}
	for i, step := range []struct {
		event *bus.Event
		want  int
	}{{&changed, 1}, {&changed, 0}, {&removed, 0}, {&changed, 1}} {
		if got := len(seen.contents(history.Record{Event: step.event})); got != step.want {
			t.Errorf("event %d gave %d notifications", i, got)
		}
	}
}

func TestReplay(t *testing.T) {
	hub, err := natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)})
	check(t, err)
	t.Cleanup(hub.Close)
	f := start(t, func(c *Config) { c.Events = hub })
	publish := func(id string) time.Time {
		check(t, hub.PublishIncident(t.Context(), bus.Incident{ID: id, Status: "open"}, id))
		return time.Now()
	}
	expect := func(c *client, words ...string) {
		t.Helper()
		for _, word := range words {
			if contains(t, plain(c.receive()), word); word[0] == 'A' {
				contains(t, plain(c.receive()), "<alarm-notification><resource>"+word+"<")
			}
		}
	}
	empty, live := f.connect(), f.connect()
	empty.ok(subscribe(at("startTime", time.Time{})))
	expect(empty, "<replayComplete/>")
	first, second := publish("A1"), publish("A2")
	last := publish("A3")
	expect(empty, "A1", "A2", "A3")
	live.ok(subscribe(""))

	c := f.connect()
	contains(t, c.data("<get><filter><netconf/></filter></get>"), "<replaySupport>true<", "<replayLogCreationTime>")
	c.refused(subscribe(at("stopTime", first)), "missing-element", "startTime")
	c.refused(subscribe(at("startTime", second)+at("stopTime", first)), "bad-element", "stopTime")
	c.refused(subscribe(at("startTime", first.Add(time.Hour))), "bad-element", "future")
	c.refused(subscribe("<startTime>yesterday</startTime>"), "bad-element", "yesterday")
	c.ok(subscribe(at("startTime", first) + at("stopTime", second)))
	expect(c, "A2", "<replayComplete/>", "<notificationComplete/>")
	c.ok(subscribe(at("startTime", last) + at("stopTime", time.Now().Add(50*time.Millisecond))))
	expect(c, "<replayComplete/>", "<notificationComplete/>")
	c.ok(subscribe(at("startTime", second)))
	publish("A4")
	expect(c, "A3", "<replayComplete/>", "A4")
	expect(live, "A4")

	// RFC 5277 §3.4: the log's creation stays as it was, and it tells when it has lost its start.
	stream := func() *xmltree.Element {
		return f.connect().rpc("<get><filter><netconf/></filter></get>").Child("data").Child("netconf").Child("streams").Child("stream")
	}
	whole := stream()
	conn, err := nats.Connect(hub.Addr(), nats.Timeout(time.Minute))
	check(t, err)
	defer conn.Close()
	_, err = conn.Request("$JS.API.STREAM.PURGE."+bus.Stream, []byte(`{"keep": 1}`), time.Minute)
	check(t, err)
	shortened := stream()
	equal(t, shortened.Child("replayLogCreationTime").Value(), whole.Child("replayLogCreationTime").Value())
	if aged, err := time.Parse(time.RFC3339, shortened.Child("replayLogAgedTime").Value()); err != nil || aged.Before(second) || whole.Child("replayLogAgedTime") != nil {
		t.Errorf("the stream was %s, and is %s", plain(whole), plain(shortened))
	}
}

// lagging is a history whose last record is stored just after its first reader
// starts, and is still on its way when that reader is stopped.
type lagging struct {
	records []history.Record
	readers int
}

func (*lagging) HistoryAge(context.Context) (created, aged time.Time, err error) { return }

func (l *lagging) History(ctx context.Context, since time.Time) (func() (history.Record, error), error) {
	queue := slices.DeleteFunc(slices.Clone(l.records), func(r history.Record) bool { return r.Stored.Before(since) })
	if l.readers++; l.readers == 1 {
		queue = queue[:len(queue)-1]
	}
	queue = append(queue, history.Record{})
	return func() (record history.Record, _ error) {
		if len(queue) == 0 {
			<-ctx.Done()
			return record, ctx.Err()
		}
		record, queue = queue[0], queue[1:]
		return record, nil
	}, nil
}

func TestASubscriberThatIsBehindAtTheStopTimeMissesNothing(t *testing.T) {
	first, stop := time.Now(), time.Now().Add(20*time.Millisecond)
	events := &lagging{records: []history.Record{{Stored: first, Incident: &bus.Incident{ID: "A1"}}, {Stored: stop, Incident: &bus.Incident{ID: "A2"}}}}
	c := start(t, func(c *Config) { c.Events = events }).connect()
	c.ok(subscribe(at("startTime", first) + at("stopTime", stop)))
	for _, word := range []string{"<id>A1", "<resource>A1", "<replayComplete/>", "<id>A2", "<resource>A2", "<notificationComplete/>"} {
		if text := plain(c.receive()); !strings.Contains(text, word) {
			t.Fatalf("want %s, got %s", word, text)
		}
	}
}

func TestProbeRequestsAreReadAndBounded(t *testing.T) {
	asked := make(chan probe.Request, 1)
	c := start(t, func(c *Config) {
		c.Probe = func(_ context.Context, r *probe.Request, emit func(probe.Event) error) error {
			asked <- *r
			return emit(probe.Event{Path: &probe.Path{Flows: 2, Hops: []*probe.Answer{{TTL: 1, Lost: true}}}})
		}
	}).connect()
	equal(t, plain(c.rpc(`<traceroute xmlns="`+operationsSpace+`"><name>a</name><timeout>1.5s</timeout><multipath/></traceroute>`)),
		"<path><flows>2</flows><whole>false</whole><answer><ttl>1</ttl><lost/></answer></path>")
	if r := <-asked; !r.Trace || !r.Multipath || r.Name != "a" || r.Timeout != 1500*time.Millisecond || r.MaxTTL != 30 {
		t.Errorf("asked for %+v", r)
	}
	c.refused("<ping/>", "missing-element", "name")
	for _, bad := range []string{"count>101</count", "count>0</count", "interval>1ms</interval", "timeout>2</timeout", "size>9999</size"} {
		c.refused("<ping><name>a</name><"+bad+"></ping>", "invalid-value", bad[:4])
	}
}

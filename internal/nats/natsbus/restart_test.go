package natsbus_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

// restarts is an agent that starts again and again, with one folder for its spool.
type restarts struct {
	t     *testing.T
	dir   string
	node  string
	hub   *natsbus.Hub
	boots int
}

func newRestarts(t *testing.T) *restarts {
	t.Parallel()
	hub := openHub(t, natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	return &restarts{t: t, dir: filepath.Join(t.TempDir(), "spool"), node: "pe1", hub: hub}
}

// boot reports a fall of each named session.
func (r *restarts) boot(url string, falls ...string) (stop func()) {
	r.boots++
	p := must(natsbus.NewPublisher(natsbus.PublisherConfig{URL: url, Dir: r.dir, Node: r.node, BootID: fmt.Sprint(r.boots), Source: source(1), Log: quiet}))
	for _, name := range falls {
		p.Changed(bus.Session{Name: name, State: bus.Down})
	}
	return background(r.t, p.Run)
}

func (r *restarts) bootCutOff(falls ...string) (stop func()) {
	return r.boot("127.0.0.1:0", falls...) // Nothing can listen on port 0.
}

// crash leaves the folder as it is now, whatever the running boot does later.
func (r *restarts) crash() {
	copied := r.t.TempDir()
	if err := os.CopyFS(copied, os.DirFS(r.dir)); err != nil {
		r.t.Fatal(err)
	}
	r.dir = copied
}

func (r *restarts) files() []string { return must(filepath.Glob(filepath.Join(r.dir, "[0-9]*"))) }

func (r *restarts) awaitOnDisk(text string) {
	r.t.Helper()
	for deadline := time.Now().Add(timeout); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		for _, name := range r.files() {
			if data, _ := os.ReadFile(name); bytes.Contains(data, []byte(text)) {
				return
			}
		}
	}
	r.t.Fatalf("no file has %s", text)
}

func (r *restarts) edit(change func([]byte) []byte) {
	name := r.files()[0]
	if err := os.WriteFile(name, change(must(os.ReadFile(name))), 0o600); err != nil {
		r.t.Fatal(err)
	}
}

// reconnect runs one more boot, which reaches NATS, and returns the history.
func (r *restarts) reconnect() (events []bus.Event) {
	await, stopFollowing := follow(r.t, r.hub)
	stop := r.boot(r.hub.Addr())
	last := fmt.Sprint(r.boots)
	await(func(e bus.Event, current bool) bool {
		if current && e.BootID != last {
			r.t.Errorf("%+v counts as the present", e)
		}
		return current
	})
	stopFollowing()
	stop()
	if left := r.files(); len(left) > 0 {
		r.t.Errorf("%v are left", left)
	}
	consumer := must(must(jetstream.New(connect(r.t, r.hub))).OrderedConsumer(r.t.Context(), bus.Stream, jetstream.OrderedConsumerConfig{}))
	messages := must(consumer.Messages())
	defer messages.Stop()
	for len(events) == 0 || events[len(events)-1].Type != bus.Stopping || events[len(events)-1].BootID != last {
		m := must(messages.Next(jetstream.NextMaxWait(timeout)))
		events = append(events, must(bus.Decode(m.Subject(), m.Data()))...)
	}
	return events
}

func (r *restarts) expect(events []bus.Event, want ...string) {
	r.t.Helper()
	var got []string
	for _, e := range events {
		words := []string{fmt.Sprintf("%s.%d", e.BootID, e.Seq), string(e.Type)}
		if e.Session != nil {
			words[1] = e.Session.Name
		}
		if e.Lost > 0 {
			words = append(words, fmt.Sprint("lost=", e.Lost))
		}
		if e.Gap != "" {
			words = append(words, "gap="+string(e.Gap))
		}
		got = append(got, strings.Join(words, " "))
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("the history has\n%q, want\n%q", got, want)
	}
}

func TestTheSpoolOutlastsRestartsOfAnAgentThatIsCutOff(t *testing.T) {
	r := newRestarts(t)
	stop := r.bootCutOff("a", "b")
	fell := time.Now()
	r.awaitOnDisk(`"name":"b"`)
	stop()
	r.bootCutOff("c")()
	waited := time.Since(fell)

	events := r.reconnect()
	r.expect(events, "1.1 a", "1.2 b", "1.3 stopping", "2.1 c", "2.2 stopping", "3.1 snapshot", "3.2 stopping")
	if age := time.Duration(events[0].Age+2) * time.Millisecond; age < waited || age > time.Since(fell)+time.Second {
		t.Errorf("the first event says that it waited for %v, and it was at least %v", age, waited)
	}
}

func TestACrashKeepsWhatWaitedAndIsRecordedAsAGap(t *testing.T) {
	r := newRestarts(t)
	r.bootCutOff("a", "b")
	r.awaitOnDisk(`"name":"b"`)
	r.crash()
	r.edit(func(data []byte) []byte { return append(data, `0badc0de {"event":{"ver`...) })
	r.bootCutOff("c")()
	r.expect(r.reconnect(), "1.1 a", "1.2 b", "2.1 c gap=crashed", "2.2 stopping", "3.1 snapshot", "3.2 stopping")
}

func TestACrashWithNothingOnDiskIsRecordedAsAGap(t *testing.T) {
	r := newRestarts(t)
	r.bootCutOff()
	r.awaitOnDisk("progress")
	r.crash()
	r.expect(r.reconnect(), "2.1 snapshot gap=crashed", "2.2 stopping")
}

func TestASpoolThatCannotBeReadIsSetAsideAndRecordedAsAGap(t *testing.T) {
	replace := func(old, with string) func([]byte) []byte {
		return func(data []byte) []byte { return bytes.Replace(data, []byte(old), []byte(with), 1) }
	}
	nothing := []string{"2.1 snapshot gap=unreadable", "2.2 stopping"}
	for name, c := range map[string]struct {
		change func([]byte) []byte
		node   string
		want   []string
	}{
		"newer":          {replace("spool 1", "spool 2"), "pe1", nothing},
		"empty":          {func([]byte) []byte { return nil }, "pe1", nothing},
		"first record":   {replace("pe1", "pe7"), "pe1", nothing},
		"another node's": {bytes.Clone, "pe2", nothing},
		"one event":      {replace(`"name":"b"`, `"name":"x"`), "pe1", append([]string{"1.1 a", "1.3 c lost=1", "1.4 stopping"}, nothing...)},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRestarts(t)
			r.bootCutOff("a", "b", "c")()
			r.edit(c.change)
			found := must(os.ReadFile(r.files()[0]))
			r.node = c.node
			r.expect(r.reconnect(), c.want...)
			if kept := must(os.ReadFile(filepath.Join(r.dir, "refused"))); !bytes.HasPrefix(kept, found) {
				t.Errorf("what was set aside is %q, and it was %q", kept, found)
			}
		})
	}
}

func TestEventsOfEarlierBootsBeyondTheLimitAreCounted(t *testing.T) {
	const limit = 32768
	r := newRestarts(t)
	r.bootCutOff("a", "b")()
	stop := r.bootCutOff(append(slices.Repeat([]string{"c"}, limit+4), "last")...)
	r.awaitOnDisk(`"name":"last"`) // A boot that stops waits only so long for a slow disk.
	stop()
	events := r.reconnect()
	r.expect(events[:1], "2.7 c lost=9")
	if len(events) != limit+2 {
		t.Errorf("the history has %d events", len(events))
	}
}

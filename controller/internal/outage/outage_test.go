package outage

import (
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/incident"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// world is all that a watcher sees. It logs what the watcher does.
type world struct {
	t *testing.T

	mu                  sync.Mutex
	failing, outOfReach bool
	speaks              bool
	term                int
	shown               []string
	steps               []string
}

func watch(t *testing.T) *world {
	w := &world{t: t, term: 2, speaks: true}
	log := slog.New(slog.DiscardHandler)
	go Watch(t.Context(), Config{
		Name:         "first",
		Lease:        w,
		Monitor:      w,
		Alarms:       alerting.NewTree(func(yangtree.Path, *yangtree.Node, *yangtree.Node) {}, log),
		Unstored:     w,
		LatestTerm:   func() int { return get(w, &w.term) },
		SpeaksForAll: func() bool { return get(w, &w.speaks) },
		NewSender:    func() *webhook.Sender { return webhook.New(webhook.Config{}) },
		Log:          log,
	})
	return w
}

func get[T any](w *world, field *T) T {
	w.mu.Lock()
	defer w.mu.Unlock()
	return *field
}

func (w *world) note(step string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.steps = append(w.steps, step)
}

func (w *world) Failing() bool         { return get(w, &w.failing) }
func (w *world) OutOfReach() bool      { return get(w, &w.outOfReach) }
func (w *world) IncidentIDs() []string { return slices.Clone(get(w, &w.shown)) }

func (w *world) Mirror(incidents []correlate.Incident, _ bool) {
	w.note("show " + incidents[0].ID)
}

func (w *world) Add(r incident.Record) func() {
	w.note("post " + r.Change)
	return func() {}
}

func (w *world) HandIn(r incident.Record) {
	if r.Closed.IsZero() || !r.Alarm.Cleared {
		w.t.Errorf("want a closing that clears its alarm, got %+v", r)
	}
	w.note("hand in " + r.Change)
}

// after makes a change, and checks what the watcher does in the next minute.
func (w *world) after(change func(), want ...string) {
	w.t.Helper()
	w.mu.Lock()
	change()
	w.mu.Unlock()
	time.Sleep(time.Minute)
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Equal(w.steps, want) {
		w.t.Errorf("got the steps %q, want %q", w.steps, want)
	}
	w.steps = nil
}

func (w *world) loseStore() {
	w.failing = true
	w.outOfReach = true
}

func (w *world) regainStore() {
	w.failing = false
	w.outOfReach = false
}

func TestAnElectionOfNATSIsNoOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := watch(t)
		w.after(func() { w.failing = true })
		w.after(w.regainStore)
	})
}

func TestEachOutageIsPostedOnceUnderAnIDOfItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := watch(t)
		w.after(func() { w.shown = []string{"A07", "B01", "B9"} })
		w.after(w.loseStore, "show B02", "post B02-opened")
		w.after(w.regainStore, "hand in B02-closed")
		w.after(w.loseStore, "show B03", "post B03-opened")
	})
}

func TestAControllerPostsAnOutageOnlyOnceItSpeaksForAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := watch(t)
		w.after(func() { w.speaks = false })
		w.after(w.loseStore, "show B01")
		w.after(w.regainStore, "hand in B01-closed")
		w.after(w.loseStore, "show B02")
		w.after(func() { w.speaks = true }, "post B02-opened")
	})
}

func TestControllersThatLoseNATSTogetherOpenTheSameIncident(t *testing.T) {
	log := slog.New(slog.DiscardHandler)
	open := func(name string) correlate.Incident {
		w := &watcher{Config: Config{
			Name:       name,
			Monitor:    &world{t: t, shown: []string{"A07", "C0", "C01", "C5"}},
			Alarms:     alerting.NewTree(func(yangtree.Path, *yangtree.Node, *yangtree.Node) {}, log),
			LatestTerm: func() int { return 3 },
			Log:        log,
		}}
		w.begin()
		return w.open.Incident
	}
	first, third := open("controller1"), open("controller3")
	if first.ID != "C02" || third.ID != "C02" || first.Summary != third.Summary || !strings.Contains(third.Evidence[0], "controller3") {
		t.Errorf("they open %+v and %+v", first, third)
	}
}

package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func openJetStream(t *testing.T) jetstream.JetStream {
	t.Parallel()
	hub := must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)}))
	t.Cleanup(hub.Close)
	return hub.Store()
}

// withNode returns the intent with a node whose description has a given size.
func withNode(s *Intent, name string, size int) *yangtree.Node {
	at := yangtree.MustPath("/network").Child("nodes", "name", name)
	node := &model.PathpulseNetwork_Network_Nodes{Name: &name, Description: new(strings.Repeat("x", size))}
	return must(s.Config().Put(at, must(schema.Network().Encode(at, node))))
}

func to(config *yangtree.Node) datastore.Commit {
	return datastore.Commit{User: "noc", After: config}
}

func commit(t *testing.T, s *Intent, name string, size int) {
	t.Helper()
	if err := s.Commit(t.Context(), to(withNode(s, name, size))); err != nil {
		t.Fatal(err)
	}
}

func expectStored(t *testing.T, js jetstream.JetStream, want *Intent) *Intent {
	t.Helper()
	got, err := OpenIntent(t.Context(), js)
	if err != nil {
		t.Fatal(err)
	}
	if got.Revision() != want.Revision() || !yangtree.Equal(got.Config(), want.Config()) {
		t.Fatalf("read revision %d, which differs from revision %d", got.Revision(), want.Revision())
	}
	got.history.maxCommits, got.history.maxSize = want.history.maxCommits, want.history.maxSize
	got.history.publish()
	same := func(a, b datastore.Revision) bool {
		return a.Number == b.Number && a.Time.Equal(b.Time) && a.User == b.User && a.RollbackTo == b.RollbackTo &&
			yangtree.Equal(a.Before, b.Before) && yangtree.Equal(a.After, b.After)
	}
	if !slices.EqualFunc(got.History(), want.History(), same) {
		t.Fatalf("read the history\n%v, which differs from\n%v", got.History(), want.History())
	}
	return got
}

func size(t *testing.T, s *Intent) uint64 { return must(s.stream.Info(t.Context())).State.Bytes }

func TestSmallCommitToALargeIntentIsSmall(t *testing.T) {
	js := openJetStream(t)
	s := must(OpenIntent(t.Context(), js))
	commit(t, s, "large", 3<<20)
	before := size(t, s)
	commit(t, s, "small", 1)
	if grown := size(t, s) - before; grown > 1024 {
		t.Errorf("the log grew by %d octets", grown)
	}
	s = expectStored(t, js, s)
	if err := s.Commit(t.Context(), to(schema.Network().Empty())); err != nil {
		t.Fatal(err)
	}
	expectStored(t, js, s)
}

// The commits are ten times what either lowered limit holds.
func TestLogAndHistoryAreBounded(t *testing.T) {
	for name, c := range map[string]struct{ maxCommits, maxSize, want int }{
		"by count":        {4, maxHistorySize, 4},
		"by size":         {maxHistory, 3*50000 + 10000, 3},
		"never below two": {maxHistory, 1, 2},
	} {
		t.Run(name, func(t *testing.T) {
			js := openJetStream(t)
			s := must(OpenIntent(t.Context(), js))
			s.history.maxCommits, s.history.maxSize = c.maxCommits, c.maxSize
			for i := range 40 {
				commit(t, s, "pe1", 50000+i)
				if got := size(t, s); got > uint64(2*logSlack+(c.want+6)*50000) {
					t.Fatalf("the log has %d octets after %d commits", got, i+1)
				}
				if got, want := len(s.History()), min(i+1, c.want); got != want {
					t.Fatalf("the history has %d of %d commits, want %d", got, i+1, want)
				}
				if i%3 == 0 {
					s = expectStored(t, js, s)
				}
			}
		})
	}
}

// NATS removes whole blocks first, so a kill can leave a purge at any message before its goal.
func TestAPurgeThatIsCutShortIsNoDamage(t *testing.T) {
	js := openJetStream(t)
	s := must(OpenIntent(t.Context(), js))
	var snapshot uint64
	for i := 0; snapshot <= 1; i++ {
		commit(t, s, "pe1", chunkSize+i) // Each takes two messages.
		snapshot = s.history.commits[i].snapshotAt
	}
	commit(t, s, "pe2", 1)
	for first := uint64(2); first <= snapshot+1; first++ {
		must(0, s.stream.Purge(t.Context(), jetstream.WithPurgeSequence(first)))
		switch got, err := OpenIntent(t.Context(), js); {
		case (err != nil) != (first > snapshot):
			t.Errorf("from message %d: %v", first, err)
		case err == nil && (got.Revision() != s.Revision() || !yangtree.Equal(got.Config(), s.Config())):
			t.Errorf("from message %d, revision %d is read", first, got.Revision())
		}
	}
}

func TestHistoryCostsOneMessageACommit(t *testing.T) {
	js := openJetStream(t)
	s := must(OpenIntent(t.Context(), js))
	commit(t, s, "pe1", 1)
	commit(t, s, "pe2", 1)
	if err := s.Commit(t.Context(), datastore.Commit{User: "night\nshift", After: s.History()[0].After, RollbackTo: 1}); err != nil {
		t.Fatal(err)
	}
	if got := must(s.stream.Info(t.Context())).State.Msgs; got != 3 {
		t.Errorf("three commits took %d messages", got)
	}
	history := expectStored(t, js, s).History()
	if last := history[2]; last.Number != 3 || last.User != "night\nshift" || last.RollbackTo != 1 || last.Time.IsZero() {
		t.Errorf("got %+v", last)
	}
}

func TestNewerOrDamagedLogIsRefusedAndLeftAlone(t *testing.T) {
	add := func(change func(*nats.Msg)) func(context.Context, *Intent) error {
		return func(ctx context.Context, s *Intent) error {
			m := chunk{revision: 4, number: 1, of: 1, data: []byte("?")}.message()
			change(m)
			_, err := s.js.PublishMsg(ctx, m)
			return err
		}
	}
	for want, spoil := range map[string]func(context.Context, *Intent) error{
		"message 4: it has format 2": add(func(m *nats.Msg) { m.Header.Set(formatHeader, "2") }),
		"its checksum is wrong":      add(func(m *nats.Msg) { m.Data = []byte("!") }),
		"does not fit the model":     add(func(*nats.Msg) {}),
		"first commits have been":    func(ctx context.Context, s *Intent) error { return s.stream.DeleteMsg(ctx, 1) },
		"message 3: it is damaged":   func(ctx context.Context, s *Intent) error { return s.stream.DeleteMsg(ctx, 3) },
		"commits have been removed":  func(ctx context.Context, s *Intent) error { return s.stream.Purge(ctx) },
	} {
		t.Run(want, func(t *testing.T) {
			js := openJetStream(t)
			s := must(OpenIntent(t.Context(), js))
			for i := range 3 {
				commit(t, s, fmt.Sprint("pe", i), 1)
			}
			if err := spoil(t.Context(), s); err != nil {
				t.Fatal(err)
			}
			before := size(t, s)
			_, err := OpenIntent(t.Context(), js)
			if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), intentStream) || size(t, s) != before {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestNotes(t *testing.T) {
	js, ctx := openJetStream(t), t.Context()
	notes, _, err := OpenNotes[int](ctx, js, "set")
	if err = errors.Join(err, notes.Put(ctx, "a.* b", 1), notes.Put(ctx, "a.* b", 2), notes.Put(ctx, "gone", 3), notes.Delete(ctx, "gone")); err != nil {
		t.Fatal(err)
	}
	if _, got, err := OpenNotes[int](ctx, js, "set"); err != nil || !maps.Equal(got, map[string]int{"a.* b": 2}) {
		t.Errorf("got %v, %v", got, err)
	}
	must(notes.bucket.Put(ctx, notes.key("new"), []byte(`{"format":2,"value":{}}`)))
	if _, _, err := OpenNotes[int](ctx, js, "set"); err == nil || !strings.Contains(err.Error(), `"new": it has format 2`) {
		t.Errorf("got %v", err)
	}
}

package store

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// lossy passes some publishes, and then answers none of the next ones, stored or not.
type lossy struct {
	jetstream.JetStream
	passed, lost int
	stored       bool
}

func (l *lossy) PublishMsg(ctx context.Context, m *nats.Msg, options ...jetstream.PublishOpt) (*jetstream.PubAck, error) {
	if l.passed--; l.passed >= 0 || -l.passed > l.lost {
		return l.JetStream.PublishMsg(ctx, m, options...)
	}
	if l.stored {
		_, _ = l.JetStream.PublishMsg(ctx, m, options...) // A repeat is refused.
	}
	return nil, nats.ErrTimeout
}

func catchUp(t *testing.T, s *Intent) {
	t.Helper()
	if err := s.CatchUp(t.Context()); err != nil {
		t.Fatal(err)
	}
}

func TestACommitOutlastsALostMessageOrAcknowledgement(t *testing.T) {
	for _, stored := range []bool{false, true} {
		t.Run(fmt.Sprint("stored=", stored), func(t *testing.T) {
			js := openJetStream(t)
			s := must(OpenIntent(t.Context(), &lossy{JetStream: js, passed: 1, lost: 2, stored: stored}))
			for _, name := range []string{"first", "repeated", "next"} {
				commit(t, s, name, 1)
			}
			if expectStored(t, js, s); s.last != 3 {
				t.Errorf("three commits took %d messages", s.last)
			}
		})
	}
}

func TestACommitThatIsNeverConfirmedIsWholeOrAbsent(t *testing.T) {
	for name, c := range map[string]struct {
		loss     lossy
		want     error
		revision uint64
	}{
		"cut short":           {lossy{passed: 2, stored: true}, datastore.ErrUnavailable, 1},
		"last chunk lost":     {lossy{passed: 3}, datastore.ErrInDoubt, 1},
		"only unacknowledged": {lossy{passed: 3, stored: true}, datastore.ErrInDoubt, 2},
	} {
		t.Run(name, func(t *testing.T) {
			js := openJetStream(t)
			c.loss.JetStream, c.loss.lost = js, 1e6
			s := must(OpenIntent(t.Context(), &c.loss))
			commit(t, s, "kept", 1)
			patience := s.patience
			s.patience = 2 * time.Second
			if err := s.Commit(t.Context(), to(withNode(s, "three chunks", 2*chunkSize))); !errors.Is(err, c.want) {
				t.Fatalf("got %v", err)
			}
			s.patience, c.loss.lost = patience, 0
			if catchUp(t, s); s.Revision() != c.revision {
				t.Errorf("the revision is %d", s.Revision())
			}
			commit(t, s, "next", 1)
			expectStored(t, js, s)
		})
	}
}

// stuck is a leader that holds another's message, and has no quorum to store it.
type stuck struct{ jetstream.JetStream }

func (stuck) PublishMsg(context.Context, *nats.Msg, ...jetstream.PublishOpt) (*jetstream.PubAck, error) {
	return nil, &jetstream.APIError{ErrorCode: jetstream.JSErrCodeStreamWrongLastSequence}
}

func TestACommitBehindOneWithoutAQuorumIsRefusedForThat(t *testing.T) {
	s := must(OpenIntent(t.Context(), stuck{openJetStream(t)}))
	s.patience = time.Second
	if err := s.Commit(t.Context(), to(withNode(s, "pe1", 1))); !errors.Is(err, datastore.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}

func TestASecondWriterMustCatchUpFirst(t *testing.T) {
	js := openJetStream(t)
	first, second := must(OpenIntent(t.Context(), js)), must(OpenIntent(t.Context(), js))
	commit(t, first, "pe1", 2*chunkSize)
	if err := second.Commit(t.Context(), to(withNode(second, "pe2", 1))); !errors.Is(err, datastore.ErrOvertaken) {
		t.Fatalf("got %v", err)
	}
	catchUp(t, second)
	commit(t, second, "pe2", 1)
	if catchUp(t, first); first.Config().Child("network").Child("nodes").Len() != 2 {
		t.Error("a commit was lost")
	}
	expectStored(t, js, first)
	expectStored(t, js, second)
}

func TestAReaderCatchesUpWithALogWhoseStartIsGone(t *testing.T) {
	js := openJetStream(t)
	writer := must(OpenIntent(t.Context(), js))
	writer.history.maxCommits = 2
	commit(t, writer, "pe1", 1)
	reader := must(OpenIntent(t.Context(), js))
	for i := 0; must(writer.stream.Info(t.Context())).State.FirstSeq <= 2; i++ {
		commit(t, writer, "pe2", logSlack/2+i)
	}
	catchUp(t, reader)
	if history := reader.History(); !yangtree.Equal(reader.Config(), writer.Config()) || history[0].Number+uint64(len(history)-1) != writer.Revision() {
		t.Errorf("the reader has revision %d, and a history from %d", reader.Revision(), history[0].Number)
	}
}

func TestARegisterChangesOnlyFromItsLatestVersion(t *testing.T) {
	js, ctx := openJetStream(t), t.Context()
	r := must(OpenRegister[string](ctx, js, "set"))
	first := must(r.Swap(ctx, "a", 0))
	second := must(r.Swap(ctx, "b", first))
	if late := must(r.Swap(ctx, "c", first)) + must(r.Swap(ctx, "c", 0)); first == 0 || second == 0 || late != 0 {
		t.Errorf("the versions are %d, %d and %d", first, second, late)
	}
	if value, version, err := r.Load(ctx); value != "b" || version != second || err != nil {
		t.Errorf("got %q, %d, %v", value, version, err)
	}
}

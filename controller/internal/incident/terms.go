package incident

import (
	"context"
	"math"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/controller/internal/periodic"
	"github.com/pathpulse/pathpulse/controller/internal/store"
)

// termsInterval is how often a controller of a cluster looks for a new term.
const termsInterval = 500 * time.Millisecond

// IDPrefix returns the letters that start the ids of a term's incidents: A to Z, then AA
// and on. Each term has its own, so not even a crash makes a controller use an id twice.
func IDPrefix(term int) string {
	if term == 0 {
		return ""
	}
	return IDPrefix((term-1)/26) + string(rune('A'+(term-1)%26))
}

// Terms counts the terms that there have been.
type Terms struct {
	notes *store.Notes[int]
	// counted is the latest term that the store has a note of.
	counted int
	latest  atomic.Int64
}

// OpenTerms reads the count.
func OpenTerms(ctx context.Context, js jetstream.JetStream) (*Terms, error) {
	notes, stored, err := store.OpenNotes[int](ctx, js, termNotes)
	if err != nil {
		return nil, err
	}
	t := &Terms{notes: notes, counted: stored[termCount]}
	// A backup lacks the terms that came after it, and webhooks have had ids with their
	// letters. So a restored controller passes over a term for each second that it has missed.
	t.latest.Store(int64(t.counted) + int64(math.Ceil(notes.Unrecorded().Seconds())))
	return t, nil
}

// Latest returns the highest number that any term may have had. It may be called at any time.
func (t *Terms) Latest() int { return int(t.latest.Load()) }

// Follow keeps Latest up to date until ctx ends.
func (t *Terms) Follow(ctx context.Context) {
	periodic.Run(ctx, termsInterval, func() {
		stored, _ := t.notes.News(ctx) // The lease reports a store that fails.
		if term, changed := stored[termCount]; changed {
			t.latest.Store(int64(term))
		}
	})
}

// begin counts a term, and returns a number that no earlier one has had.
func (t *Terms) begin(ctx context.Context) (int, error) {
	term := t.Latest() + 1
	return term, t.notes.Put(ctx, termCount, term)
}

package incident

import (
	"cmp"
	"context"
	"math"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
)

// The sets of notes that this package keeps in JetStream.
const (
	// incidentNotes has a Record for each incident, by id.
	incidentNotes = "incidents"
	// progressNotes has a webhook.Progress for each webhook, by name.
	progressNotes = "webhooks"
	// handedInNotes has the Records that the leader has yet to take in, by change.
	handedInNotes = "handed-in"
	// termNotes has one note, termCount, with the number of terms that there have been.
	termNotes = "starts"
	termCount = "count"
)

// CheckNotes fails if JetStream has notes that OpenRecorder could not read, so that a
// controller refuses them when it starts and not when it is to take over.
func CheckNotes(ctx context.Context, js jetstream.JetStream) error {
	_, _, progressErr := store.OpenNotes[webhook.Progress](ctx, js, progressNotes)
	_, _, termsErr := store.OpenNotes[int](ctx, js, termNotes)
	return cmp.Or(progressErr, termsErr)
}

// countTerm returns a number that no earlier term has had.
func countTerm(ctx context.Context, js jetstream.JetStream) (int, error) {
	notes, stored, err := store.OpenNotes[int](ctx, js, termNotes)
	if err != nil {
		return 0, err
	}
	// A backup lacks the terms that came after it, and webhooks have had ids with their
	// letters. So a restored controller passes over a term for each second that it has missed.
	term := stored[termCount] + 1 + int(math.Ceil(notes.Unrecorded().Seconds()))
	return term, notes.Put(ctx, termCount, term)
}

// IDPrefix returns the letters that start the ids of a term's incidents: A to Z, then AA
// and on. Each term has its own, so not even a crash makes a controller use an id twice.
func IDPrefix(term int) string {
	if term == 0 {
		return ""
	}
	return IDPrefix((term-1)/26) + string(rune('A'+(term-1)%26))
}

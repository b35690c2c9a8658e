package incident

import (
	"context"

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

// CheckNotes fails if JetStream has notes of webhooks that OpenRecorder could not read, so that a
// controller refuses them when it starts and not when it is to take over.
func CheckNotes(ctx context.Context, js jetstream.JetStream) error {
	_, _, err := store.OpenNotes[webhook.Progress](ctx, js, progressNotes)
	return err
}

package store

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

// registerNote is the one note in a register's set.
const registerNote = "value"

// Register is a note that changes only by compare-and-swap. It does not wait for NATS.
type Register[T any] struct{ notes *Notes[T] }

// OpenRegister refuses one that is damaged, or is from a newer release.
func OpenRegister[T any](ctx context.Context, js jetstream.JetStream, set string) (Register[T], error) {
	notes, _, err := OpenNotes[T](ctx, js, set)
	return Register[T]{notes}, err
}

// Load returns the value and its version, both zero at first.
func (r Register[T]) Load(ctx context.Context) (value T, version uint64, err error) {
	m, err := r.notes.stream.GetLastMsgForSubject(ctx, r.notes.subject(r.notes.key(registerNote)))
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return value, 0, nil
	} else if err != nil {
		return value, 0, r.notes.wrap(err)
	}
	if !streams.Stray(m) { // The marker of an operator's deletion is one too.
		value, err = parseNote[T](m.Data)
	}
	return value, m.Sequence, r.notes.wrap(err)
}

// Swap returns the new version, or zero if the old one is no longer the latest.
func (r Register[T]) Swap(ctx context.Context, value T, old uint64) (version uint64, err error) {
	data, err := json.Marshal(note[T]{Format: format, Value: value})
	if err == nil {
		version, err = r.notes.bucket.Update(ctx, r.notes.key(registerNote), data, old)
	}
	if streams.Overtaken(err) {
		return 0, nil
	}
	return version, r.notes.wrap(err)
}

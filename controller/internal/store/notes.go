package store

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

const notesBucket = streams.NotesBucket

// Notes is a named set of small durable values, kept as JSON.
type Notes[T any] struct {
	js     jetstream.JetStream
	bucket jetstream.KeyValue
	stream jetstream.Stream // the one behind the bucket
	set    string
	// read is the stream's number for the last note that News returned.
	read uint64
	// Newest is the name of that note, and Stored is when it was put.
	Newest string
	Stored time.Time

	markers markers
}

type note[T any] struct {
	Format int `json:"format"`
	Value  T   `json:"value"`
}

// OpenNotes opens a set of notes and returns those that it has, by name.
func OpenNotes[T any](ctx context.Context, js jetstream.JetStream, set string) (*Notes[T], map[string]T, error) {
	n := &Notes[T]{js: js, set: set, markers: markers{limit: markersKept}}
	if err := streams.Persist(ctx, streams.StartPatience, func(ctx context.Context) error { return n.open(ctx, js) }); err != nil {
		return nil, nil, n.wrap(err)
	}
	found, err := n.readOn(ctx, n.markers.add)
	if err != nil {
		return nil, nil, err
	}
	return n, found, nil
}

func (n *Notes[T]) open(ctx context.Context, js jetstream.JetStream) (err error) {
	if n.bucket, err = js.KeyValue(ctx, notesBucket); errors.Is(err, jetstream.ErrBucketNotFound) {
		n.bucket, err = js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: notesBucket, Description: "pathpulse: the controller's notes", Replicas: streams.Copies(js)})
	}
	if err == nil {
		n.stream, err = js.Stream(ctx, streams.Notes)
	}
	if err == nil {
		// This handle then reads from the stream's leader, and not from a copy that may lag.
		n.stream.CachedInfo().Config.AllowDirect = false
	}
	return err
}

// Unrecorded returns the time between the newest note and the restore that brought it
// here, in which the original store may have taken others. It is zero for a note that
// was put in this store.
func (n *Notes[T]) Unrecorded() time.Duration {
	if n.Stored.IsZero() {
		return 0
	}
	return max(0, n.stream.CachedInfo().Created.Sub(n.Stored))
}

// BackupTime returns when the backup was made that the store was last restored from, or zero.
func (n *Notes[T]) BackupTime() time.Time {
	made, _ := time.Parse(time.RFC3339, n.stream.CachedInfo().Config.Metadata[streams.BackupTimeKey])
	return made
}

func (n *Notes[T]) wrap(err error) error {
	if err != nil {
		return fmt.Errorf("stored %s (bucket %s): %w", n.set, notesBucket, streams.Reword(err))
	}
	return nil
}

// key encodes a name, since a key may have few characters.
func (n *Notes[T]) key(name string) string {
	return n.set + "." + base64.RawURLEncoding.EncodeToString([]byte(name))
}

func (n *Notes[T]) subject(key string) string { return "$KV." + notesBucket + "." + key }

// News returns the notes that have been put since it last did. It does not see deletions.
// Calls must not overlap.
func (n *Notes[T]) News(ctx context.Context) (map[string]T, error) {
	return n.readOn(ctx, func(marker) {})
}

// readOn is News, and passes on the markers of deletions that it meets.
func (n *Notes[T]) readOn(ctx context.Context, deleted func(marker)) (map[string]T, error) {
	found, all := map[string]T{}, n.subject(n.set+".*")
	for read := n.read; ; {
		var m *jetstream.RawStreamMsg
		err := streams.Persist(ctx, streams.Patience, func(ctx context.Context) (err error) {
			m, err = n.stream.GetMsg(ctx, read+1, jetstream.WithGetMsgSubject(all))
			return err
		})
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			n.read = read
			return found, nil
		} else if err != nil {
			return nil, n.wrap(err)
		}
		name, _ := base64.RawURLEncoding.DecodeString(m.Subject[len(all)-1:])
		read = m.Sequence
		if streams.Stray(m) { // The marker of a deletion is one too.
			delete(found, string(name))
			deleted(marker{m.Subject, m.Sequence})
			continue
		}
		n.Newest, n.Stored = string(name), m.Time
		if found[string(name)], err = parseNote[T](m.Data); err != nil {
			return nil, n.wrap(fmt.Errorf("%q: %w", name, err))
		}
	}
}

func parseNote[T any](data []byte) (value T, err error) {
	var raw note[json.RawMessage]
	if err := json.Unmarshal(data, &raw); err != nil {
		return value, damaged("%w", err)
	}
	if err := checkFormat(raw.Format); err != nil {
		return value, err
	}
	if err := json.Unmarshal(raw.Value, &value); err != nil {
		return value, damaged("%w", err)
	}
	return value, nil
}

// Put stores a note.
func (n *Notes[T]) Put(ctx context.Context, name string, value T) error {
	data, err := json.Marshal(note[T]{Format: format, Value: value})
	if err == nil {
		err = streams.Persist(ctx, streams.Patience, func(ctx context.Context) error {
			_, err := n.bucket.Put(ctx, n.key(name), data)
			return err
		})
	}
	return n.wrap(err)
}

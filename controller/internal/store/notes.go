package store

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
)

const notesBucket = "PATHPULSE_CONTROLLER"

// Notes is a named set of small durable values, kept as JSON.
type Notes[T any] struct {
	bucket jetstream.KeyValue
	stream jetstream.Stream // the one behind the bucket
	set    string
}

type note[T any] struct {
	Format int `json:"format"`
	Value  T   `json:"value"`
}

// OpenNotes opens a set of notes and returns those that it has, by name.
func OpenNotes[T any](ctx context.Context, js jetstream.JetStream, set string) (*Notes[T], map[string]T, error) {
	bucket, err := js.KeyValue(ctx, notesBucket)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		bucket, err = js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: notesBucket, Description: "pathpulse: the controller's notes"})
	}
	n := &Notes[T]{bucket: bucket, set: set}
	if err == nil {
		n.stream, err = js.Stream(ctx, "KV_"+notesBucket)
	}
	if err != nil {
		return nil, nil, n.wrap(err)
	}
	found, err := n.load(ctx)
	return n, found, n.wrap(err)
}

func (n *Notes[T]) wrap(err error) error {
	if err != nil {
		return fmt.Errorf("stored %s (bucket %s): %w", n.set, notesBucket, err)
	}
	return nil
}

// key encodes a name, since a key may have few characters.
func (n *Notes[T]) key(name string) string {
	return n.set + "." + base64.RawURLEncoding.EncodeToString([]byte(name))
}

func (n *Notes[T]) load(ctx context.Context) (map[string]T, error) {
	watcher, err := n.bucket.Watch(ctx, n.set+".*", jetstream.IgnoreDeletes())
	if err != nil {
		return nil, err
	}
	defer func() { _ = watcher.Stop() }() // Its consumer expires by itself.

	found := map[string]T{}
	for entry := range watcher.Updates() {
		if entry == nil { // That was the last.
			return found, nil
		}
		name, _ := base64.RawURLEncoding.DecodeString(entry.Key()[len(n.set)+1:])
		if found[string(name)], err = parseNote[T](entry.Value()); err != nil {
			return nil, fmt.Errorf("%q: %w", name, err)
		}
	}
	return nil, errors.Join(errors.New("reading was cut short"), ctx.Err())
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
		_, err = n.bucket.Put(ctx, n.key(name), data)
	}
	return n.wrap(err)
}

// Delete removes a note.
func (n *Notes[T]) Delete(ctx context.Context, name string) error {
	// The bucket's own way leaves a marker for good, and names are not used twice.
	return n.wrap(n.stream.Purge(ctx, jetstream.WithPurgeSubject("$KV."+notesBucket+"."+n.key(name))))
}

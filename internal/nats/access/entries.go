package access

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/host/formatfile"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	format = 1
	// The entries are notes in the controllers' bucket, with keys that start so.
	keyPrefix     = "access."
	bucketSubject = "$KV." + streams.NotesBucket + "."
)

// entry is one fact in the store, and has exactly one member. Its key is a digest of its
// content, so no write replaces another and none needs a lock.
type entry struct {
	User        *pki.User       `json:"user,omitempty"`
	Revocation  *pki.Revocation `json:"revocation,omitempty"`
	Certificate *pki.Issued     `json:"certificate,omitempty"`
	// List is an authority's revocation list, as PEM.
	List    string  `json:"list,omitempty"`
	Request []byte  `json:"enrolment,omitempty"`
	Answer  *answer `json:"answer,omitempty"`
}

type note struct {
	Format int             `json:"format"`
	Value  json.RawMessage `json:"value"`
	// Signature is of the value, and Signer is the chain of the controller that stored it.
	// Both are empty without TLS.
	Signature []byte `json:"signature,omitempty"`
	Signer    []byte `json:"signer,omitempty"`
}

func (e entry) unsignedNote() note {
	value, _ := json.Marshal(e) // All of its members encode.
	return note{Format: format, Value: value}
}

// key is the same whoever signs the entry.
func (e entry) key() string {
	data, _ := json.Marshal(e.unsignedNote())
	digest := sha256.Sum256(data)
	return keyPrefix + hex.EncodeToString(digest[:16])
}

// storedEntry is an entry as it was read.
type storedEntry struct {
	entry
	key  string
	time time.Time
	note note
	// signer is set once the note's signature has been checked.
	signer *pki.Signer
	// unreadable is set for one that is damaged, or is from a newer release.
	unreadable error
	// erased says that something else has taken its place, such as the marker of an operator's deletion.
	erased bool
}

// bucket is the part of the store that has the entries.
type bucket struct {
	kv     jetstream.KeyValue
	stream jetstream.Stream
	signer *pki.Identity // nil without TLS
	// read is the stream's number for the last entry that news returned.
	read uint64
}

func openBucket(ctx context.Context, js jetstream.JetStream, signer *pki.Identity) (b *bucket, err error) {
	b = &bucket{signer: signer}
	if b.kv, err = js.KeyValue(ctx, streams.NotesBucket); err != nil {
		return nil, err
	}
	if b.stream, err = js.Stream(ctx, streams.Notes); err != nil {
		return nil, err
	}
	// This handle then reads from the stream's leader, and not from a copy that may lag.
	b.stream.CachedInfo().Config.AllowDirect = false
	return b, nil
}

// news returns the entries that were put since it last did, and those before any error.
func (b *bucket) news(ctx context.Context) (entries []storedEntry, err error) {
	for {
		m, err := b.stream.GetMsg(ctx, b.read+1, jetstream.WithGetMsgSubject(bucketSubject+keyPrefix+"*"))
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return entries, nil
		} else if err != nil {
			return entries, err
		}
		b.read = m.Sequence
		entries = append(entries, parseEntry(m))
	}
}

func parseEntry(m *jetstream.RawStreamMsg) storedEntry {
	var n note
	err := json.Unmarshal(m.Data, &n)
	e := storedEntry{key: strings.TrimPrefix(m.Subject, bucketSubject), time: m.Time, note: n}
	if err == nil {
		err = json.Unmarshal(n.Value, &e.entry)
	}
	switch {
	case streams.Stray(m):
		e.erased = true
	case n.Format > format:
		e.unreadable = formatfile.Newer("note "+e.key, n.Format, format)
	case err != nil || n.Format < 1:
		e.unreadable = fmt.Errorf("note %s is damaged; delete it, and the controllers store again what they have", e.key)
	}
	return e
}

func (b *bucket) put(ctx context.Context, e entry) (key string, err error) {
	n := e.unsignedNote()
	if b.signer != nil {
		if n.Signature, n.Signer, err = b.signer.Sign(signedMessage(n.Value)); err != nil {
			return "", err
		}
	}
	data, _ := json.Marshal(n) // All of its members encode.
	key = e.key()
	_, err = b.kv.Put(ctx, key, data)
	return key, err
}

// remove leaves no marker, as the bucket's own way would for good.
func (b *bucket) remove(ctx context.Context, key string) error {
	return b.stream.Purge(ctx, jetstream.WithPurgeSubject(bucketSubject+key))
}

package store

import (
	"context"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

// NATS does not record that a value was replaced. After a crash it finds all the values of a
// key in its files, and keeps the latest. So a purge of that one brings back the one before,
// and a deletion must leave a marker until the old values have left the files.
//
// markersKept bounds the markers of one set, since the names of incidents are never used twice.
const markersKept = 1000

// marker is the message that stands for a deleted note.
type marker struct {
	subject  string
	sequence uint64
}

// markers are those of one set, oldest first. It is safe for concurrent use.
type markers struct {
	limit int

	mu   sync.Mutex
	list []marker
}

func (m *markers) add(newest marker) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.list = append(m.list, newest)
}

// takeExcess removes and returns the oldest ones that are beyond the bound.
func (m *markers) takeExcess() (excess []marker) {
	m.mu.Lock()
	defer m.mu.Unlock()
	count := max(0, len(m.list)-m.limit)
	excess, m.list = m.list[:count], m.list[count:]
	return excess
}

// Delete removes a note.
func (n *Notes[T]) Delete(ctx context.Context, name string) error {
	subject := n.subject(n.key(name))
	err := streams.Persist(ctx, streams.Patience, func(ctx context.Context) error {
		// This is what the bucket's own Delete sends, but that does not give the sequence.
		ack, err := n.js.PublishMsg(ctx, &nats.Msg{Subject: subject, Header: nats.Header{"KV-Operation": {"DEL"}}})
		if err == nil {
			n.markers.add(marker{subject, ack.Sequence})
		}
		return err
	})
	if err != nil {
		return n.wrap(err)
	}
	for _, old := range n.markers.takeExcess() {
		// The sequence spares a note that has been put since. A marker that stays is found again by OpenNotes.
		_ = n.stream.Purge(ctx, jetstream.WithPurgeSubject(old.subject), jetstream.WithPurgeSequence(old.sequence+1))
	}
	return nil
}

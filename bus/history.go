package bus

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Record is one entry of the history. Just one of Event and Incident is set.
type Record struct {
	// Stored is when the history took it, by the NATS server's clock.
	Stored   time.Time
	Event    *Event
	Incident *Incident
}

// HistoryStart returns the time of the oldest record that the history still has.
func (h *Hub) HistoryStart(ctx context.Context) (time.Time, error) {
	stream, err := h.events.Stream(ctx, Stream)
	if err != nil {
		return time.Time{}, fmt.Errorf("stream %s: %w", Stream, err)
	}
	return startOf(stream), nil
}

func startOf(stream jetstream.Stream) time.Time {
	if info := stream.CachedInfo(); info.State.Msgs == 0 {
		return info.Created
	}
	return stream.CachedInfo().State.FirstTime
}

// History reads the records stored from since on, or if that is zero from now
// on. Each call of next waits for one, until ctx ends. It returns an empty Record
// once, between what was stored before History was called and what came after.
func (h *Hub) History(ctx context.Context, since time.Time) (next func() (Record, error), err error) {
	stream, err := h.events.Stream(ctx, Stream)
	if err != nil {
		return nil, fmt.Errorf("stream %s: %w", Stream, err)
	}
	state := stream.CachedInfo().State
	r := &historyReader{last: state.LastSeq}
	config := jetstream.OrderedConsumerConfig{DeliverPolicy: jetstream.DeliverByStartTimePolicy, OptStartTime: &since}
	if since.IsZero() || state.Msgs == 0 || since.After(state.LastTime) {
		r.at, config = r.last, jetstream.OrderedConsumerConfig{DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: r.last + 1}
	} else if since.Before(state.FirstTime) {
		config = jetstream.OrderedConsumerConfig{DeliverPolicy: jetstream.DeliverAllPolicy}
	}
	consumer, err := stream.OrderedConsumer(ctx, config)
	if err == nil {
		r.messages, err = consumer.Messages(jetstream.PullMaxBytes(2<<20), jetstream.PullExpiry(5*time.Second))
	}
	if err != nil {
		return nil, fmt.Errorf("reading stream %s: %w", Stream, err)
	}
	context.AfterFunc(ctx, r.messages.Stop)
	return r.next, nil
}

type historyReader struct {
	messages jetstream.MessagesContext
	// at is the stream's number for the message last read, and last for the one
	// that was newest at the start.
	at, last uint64
	caughtUp bool
	// events are those of that message that are yet to be read, and stored is its time.
	events []Event
	stored time.Time
}

// next passes over what does not decode, as Follow does.
func (r *historyReader) next() (Record, error) {
	for len(r.events) == 0 {
		if !r.caughtUp && r.at >= r.last {
			r.caughtUp = true
			return Record{}, nil
		}
		m, err := r.messages.Next()
		if err != nil {
			return Record{}, err
		}
		meta, err := m.Metadata()
		if err != nil {
			return Record{}, err
		}
		r.at = meta.Sequence.Stream
		if strings.HasPrefix(m.Subject(), incidentPrefix) {
			if in := new(Incident); json.Unmarshal(m.Data(), in) == nil && in.Version == Version {
				return Record{Stored: meta.Timestamp, Incident: in}, nil
			}
		} else if events, err := Decode(m.Subject(), m.Data()); err == nil {
			r.events, r.stored = events, meta.Timestamp
		}
	}
	e := &r.events[0]
	r.events = r.events[1:]
	return Record{Stored: r.stored, Event: e}, nil
}

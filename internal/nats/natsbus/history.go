package natsbus

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/history"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// HistoryAge returns when the history was created. If it has dropped records since,
// aged is a time that none of those is after. Otherwise aged is zero.
func (h *Hub) HistoryAge(ctx context.Context) (created, aged time.Time, err error) {
	stream, err := h.events.Stream(ctx, bus.Stream)
	if err != nil {
		return created, aged, fmt.Errorf("stream %s: %w", bus.Stream, err)
	}
	created, aged = ageOf(stream)
	return created, aged, nil
}

func ageOf(stream jetstream.Stream) (created, aged time.Time) {
	info := stream.CachedInfo()
	switch state := info.State; {
	case state.FirstSeq <= 1:
	case state.Msgs == 0:
		aged = state.LastTime
	default:
		aged = state.FirstTime
	}
	return info.Created, aged
}

// History reads the records stored from since on, or if that is zero from now
// on. Each call of next waits for one, until ctx ends. It returns an empty Record
// once, between what was stored before History was called and what came after.
func (h *Hub) History(ctx context.Context, since time.Time) (next func() (history.Record, error), err error) {
	stream, err := h.events.Stream(ctx, bus.Stream)
	if err != nil {
		return nil, fmt.Errorf("stream %s: %w", bus.Stream, err)
	}
	state := stream.CachedInfo().State
	r := &historyReader{last: state.LastSeq}
	r.decode = func(m *nats.Msg, stored time.Time) ([]bus.Event, error) { return h.screen.decode(ctx, m, stored) }
	config := jetstream.OrderedConsumerConfig{DeliverPolicy: jetstream.DeliverByStartTimePolicy, OptStartTime: &since}
	if since.IsZero() || state.Msgs == 0 || since.After(state.LastTime) {
		r.at, config = r.last, jetstream.OrderedConsumerConfig{DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: r.last + 1}
	} else if since.Before(state.FirstTime) {
		config = jetstream.OrderedConsumerConfig{DeliverPolicy: jetstream.DeliverAllPolicy}
	}
	consumer, err := stream.OrderedConsumer(ctx, config)
	if err == nil {
		// With a limit of bytes alone, the client makes room for a million messages.
		limit := jetstream.PullMaxMessagesWithBytesLimit(4096, 2<<20)
		r.messages, err = consumer.Messages(limit, jetstream.PullExpiry(5*time.Second))
	}
	if err != nil {
		return nil, fmt.Errorf("reading stream %s: %w", bus.Stream, err)
	}
	context.AfterFunc(ctx, r.messages.Stop)
	return r.next, nil
}

type historyReader struct {
	messages jetstream.MessagesContext
	decode   func(m *nats.Msg, stored time.Time) ([]bus.Event, error)
	// at is the stream's number for the message last read, and last for the one
	// that was newest at the start.
	at, last uint64
	caughtUp bool
	// events are those of that message that are yet to be read, and stored is its time.
	events []bus.Event
	stored time.Time
}

// next passes over what does not decode, as Follow does.
func (r *historyReader) next() (history.Record, error) {
	for len(r.events) == 0 {
		if !r.caughtUp && r.at >= r.last {
			r.caughtUp = true
			return history.Record{}, nil
		}
		m, err := r.messages.Next()
		if err != nil {
			return history.Record{}, err
		}
		meta, err := m.Metadata()
		if err != nil {
			return history.Record{}, err
		}
		r.at = meta.Sequence.Stream
		if strings.HasPrefix(m.Subject(), subject.Incident) {
			if in := new(bus.Incident); json.Unmarshal(m.Data(), in) == nil && in.Version == bus.Version {
				return history.Record{Stored: meta.Timestamp, Incident: in}, nil
			}
		} else if events, err := r.decode(plain(m), meta.Timestamp); err == nil {
			r.events, r.stored = events, meta.Timestamp
		}
	}
	e := &r.events[0]
	r.events = r.events[1:]
	return history.Record{Stored: r.stored, Event: e}, nil
}

// HistoryClock returns how far the clock that times the history is ahead of ours.
func (h *Hub) HistoryClock(ctx context.Context) (ahead time.Duration, err error) {
	asked := time.Now()
	stream, err := h.events.Stream(ctx, bus.Stream)
	if err != nil {
		return 0, fmt.Errorf("stream %s: %w", bus.Stream, err)
	}
	// It was read at some time during the request, and mostly the two clocks agree.
	read := stream.CachedInfo().TimeStamp
	return max(0, time.Until(read)) + min(0, read.Sub(asked)), nil
}

// StoredEvents passes on the agents' events that were stored from since until now.
func (h *Hub) StoredEvents(ctx context.Context, since time.Time, each func(e *bus.Event, stored time.Time)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	next, err := h.History(ctx, since)
	for err == nil {
		var r history.Record
		if r, err = next(); r == (history.Record{}) {
			break
		}
		if r.Event != nil {
			each(r.Event, r.Stored)
		}
	}
	return err
}

package natsbus

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// A message takes no further event once it has batchEvents, or batchSize octets.
const (
	batchEvents = 500
	batchSize   = 256 << 10
)

// courier puts an agent's events into the stream, once each and in order. For that it has
// one message on its way at a time, and repeats that very message until it is known to be stored.
type courier struct {
	// identity signs the messages, unless it is nil.
	identity *pki.Identity
	// unsure is a message that was sent and not acknowledged.
	unsure *message
	// latest has, by subject, the stream's number for the last message that was acknowledged.
	latest map[string]uint64
	// announce, if set, is told of each message before it first goes.
	announce func(sending)
}

type message struct {
	subject, id string
	data        []byte
	// last is the number of its last event.
	last uint64
	// events are what data holds, with their ages when it was packed.
	events []*bus.Event
	packed time.Time
}

// sending is what the next boot needs to repeat a message.
type sending struct {
	// First and Last are the numbers of its events.
	First uint64 `json:"first"`
	Last  uint64 `json:"last"`
	// After is the stream's number for the message before it on its subject, or zero if that is not known.
	After uint64 `json:"after,omitzero"`
}

// pack makes a message of the first events. Parts of a snapshot are large, and go alone.
func pack(events []*bus.Event) (*message, error) {
	first := events[0]
	m := &message{subject: first.Subject(), id: messageID(first)}
	var data bytes.Buffer
	for encoder := json.NewEncoder(&data); len(events) > 0 && data.Len() < batchSize; events = events[1:] {
		if events[0] != first && !shareMessage(first, events[0]) {
			break
		}
		if err := encoder.Encode(events[0]); err != nil {
			return nil, err
		}
		m.last = events[0].Seq
		m.events = append(m.events, events[0])
	}
	m.data = data.Bytes()
	m.packed = time.Now()
	return m, nil
}

// refresh brings the ages of its events up to date.
func (m *message) refresh() error {
	waited := time.Since(m.packed).Milliseconds()
	var data bytes.Buffer
	encoder := json.NewEncoder(&data)
	for _, e := range m.events {
		older := *e
		older.Age += waited
		if err := encoder.Encode(&older); err != nil {
			return err
		}
	}
	m.data = data.Bytes()
	return nil
}

// resume takes over the message that an earlier boot sent last, given that boot's oldest events.
func (c *courier) resume(sent sending, events []*bus.Event) {
	events = slices.DeleteFunc(events, func(e *bus.Event) bool { return e.Seq > sent.Last })
	if len(events) == 0 || events[0].Seq != sent.First {
		return
	}
	c.unsure = &message{subject: events[0].Subject(), id: messageID(events[0]), last: events[len(events)-1].Seq, events: events, packed: time.Now()}
	if sent.After > 0 {
		c.latest = map[string]uint64{c.unsure.subject: sent.After}
	}
}

func messageID(first *bus.Event) string {
	return fmt.Sprintf("%s.%s.%d", subject.Token(first.Node), subject.Token(first.BootID), first.Seq)
}

func shareMessage(a, b *bus.Event) bool {
	return isChange(a) && isChange(b) || a.Type == bus.RoutesChanged && b.Type == bus.RoutesChanged
}

func isChange(e *bus.Event) bool { return e.Type == bus.Changed || e.Type == bus.Removed }

// send stores one message, and returns the number of the last event that is stored by now.
func (c *courier) send(ctx context.Context, js jetstream.JetStream, events []*bus.Event) (stored uint64, err error) {
	ctx, cancel := context.WithTimeout(ctx, ackTimeout)
	defer cancel()
	if c.unsure != nil {
		err = c.repeat(ctx, js)
	} else if c.unsure, err = pack(events); err == nil {
		if c.announce != nil {
			c.announce(sending{First: events[0].Seq, Last: c.unsure.last, After: c.latest[c.unsure.subject]})
		}
		err = c.publish(ctx, js)
	}
	if err != nil {
		return 0, err
	}
	stored, c.unsure = c.unsure.last, nil
	return stored, nil
}

// repeat does not rely on the message's id, which the stream forgets after some minutes.
// Nobody else writes to the subject, so a later message than the one before can only be this
// one. An earlier one means that the stream has lost some, or dropped them all.
func (c *courier) repeat(ctx context.Context, js jetstream.JetStream) error {
	if err := c.unsure.refresh(); err != nil {
		return err
	}
	subject := c.unsure.subject
	before, known := c.latest[subject]
	if !known {
		return c.publish(ctx, js)
	}
	err := c.publish(ctx, js, jetstream.WithExpectLastSequencePerSubject(before))
	latest, overtaken := streams.OvertakenBy(err)
	if !overtaken {
		return err
	}
	if c.latest[subject] = latest; latest > before {
		return nil
	}
	return c.publish(ctx, js, jetstream.WithExpectLastSequencePerSubject(latest))
}

func (c *courier) publish(ctx context.Context, js jetstream.JetStream, options ...jetstream.PublishOpt) error {
	m := c.unsure
	msg, err := signed(c.identity, m.subject, m.data)
	if err != nil {
		return err
	}
	ack, err := js.PublishMsg(ctx, msg, append(options, jetstream.WithMsgID(m.id), jetstream.WithRetryAttempts(0))...)
	if err != nil {
		return err
	}
	if c.latest == nil {
		c.latest = map[string]uint64{}
	}
	c.latest[m.subject] = ack.Sequence
	return nil
}

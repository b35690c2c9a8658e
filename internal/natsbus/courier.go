package natsbus

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/streams"
	"github.com/pathpulse/pathpulse/internal/subject"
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
}

type message struct {
	subject, id string
	data        []byte
	// last is the number of its last event.
	last uint64
}

// pack makes a message of the first events. Parts of a snapshot are large, and go alone.
func pack(events []*bus.Event) (*message, error) {
	first := events[0]
	m := &message{subject: first.Subject(), id: fmt.Sprintf("%s.%s.%d", subject.Token(first.Node), subject.Token(first.BootID), first.Seq)}
	var data bytes.Buffer
	for encoder := json.NewEncoder(&data); len(events) > 0 && data.Len() < batchSize; events = events[1:] {
		if events[0] != first && (!isChange(first) || !isChange(events[0])) {
			break
		}
		if err := encoder.Encode(events[0]); err != nil {
			return nil, err
		}
		m.last = events[0].Seq
	}
	m.data = data.Bytes()
	return m, nil
}

func isChange(e *bus.Event) bool { return e.Type == bus.Changed || e.Type == bus.Removed }

// send stores one message, and returns the number of the last event that is stored by now.
func (c *courier) send(ctx context.Context, js jetstream.JetStream, events []*bus.Event) (stored uint64, err error) {
	ctx, cancel := context.WithTimeout(ctx, ackTimeout)
	defer cancel()
	if c.unsure != nil {
		err = c.repeat(ctx, js)
	} else if c.unsure, err = pack(events); err == nil {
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

package natsbus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// PublishIncident adds the state of an incident to the history. The id of the change
// keeps a repeat out.
func (h *Hub) PublishIncident(ctx context.Context, incident bus.Incident, change string) error {
	incident.Version = bus.Version
	data, err := json.Marshal(incident)
	if err != nil {
		return err
	}
	err = streams.Persist(ctx, streams.Patience, func(ctx context.Context) error {
		_, err := h.events.Publish(ctx, subject.Incident+subject.Token(incident.ID), data, jetstream.WithMsgID(change))
		return err
	})
	if err != nil {
		return fmt.Errorf("publishing incident %s: %w", incident.ID, err)
	}
	return nil
}

// LacksChange reports whether the history goes back to when the latest change of an
// incident was made, and yet does not have it.
func (h *Hub) LacksChange(ctx context.Context, id, change string, made time.Time) (lacks bool, err error) {
	err = streams.Persist(ctx, streams.Patience, func(ctx context.Context) error {
		stream, err := h.events.Stream(ctx, bus.Stream)
		if err != nil {
			return err
		}
		if created, aged := ageOf(stream); made.Before(created) || made.Before(aged) {
			return nil
		}
		last, err := stream.GetLastMsgForSubject(ctx, subject.Incident+subject.Token(id))
		if lacks = errors.Is(err, jetstream.ErrMsgNotFound); lacks {
			return nil
		}
		lacks = err == nil && last.Header.Get(jetstream.MsgIDHeader) != change
		return err
	})
	return lacks, err
}

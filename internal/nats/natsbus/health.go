package natsbus

import (
	"context"
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

const checkTimeout = time.Second

// Unwritable returns why the embedded servers take no writes, or nil. It does not block.
func (h *Hub) Unwritable() error {
	if h.unwritable == nil {
		return nil
	}
	return h.unwritable()
}

// CheckHistory fails while an outside NATS has no leader for the stream of events.
func (h *Hub) CheckHistory(ctx context.Context) error {
	if h.unwritable != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	stream, err := h.events.Stream(ctx, bus.Stream)
	if err == nil {
		_, err = streams.State(ctx, stream)
	}
	if err != nil {
		return fmt.Errorf("stream %s does not answer: %w", bus.Stream, streams.Reword(err))
	}
	return nil
}

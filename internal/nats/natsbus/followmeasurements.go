package natsbus

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

const (
	// The bounds of the stream, which is in one server's memory. The oldest messages go first.
	measurementBytes = 64 << 20
	measurementAge   = 2 * bus.MeasurementRefresh
	// Messages beyond these bounds are dropped while a controller is behind with them.
	waitingMeasurements     = 16 << 10
	waitingMeasurementBytes = 32 << 20
)

// FollowMeasurements passes on the agents' measurements as they come, until ctx ends. Each waits
// for the events that Follow has yet to pass on, for up to a period.
func (h *Hub) FollowMeasurements(ctx context.Context, each func(*bus.Measurements)) error {
	sub, err := h.events.Conn().SubscribeSync(subject.Measurements + "*")
	if err == nil {
		err = sub.SetPendingLimits(waitingMeasurements, waitingMeasurementBytes)
	}
	if err != nil {
		return fmt.Errorf("following measurements: %w", err)
	}
	var tending sync.WaitGroup
	defer tending.Wait()
	tending.Go(func() { h.tendMeasurementStream(ctx) })

	complain := rate.Sometimes{Interval: time.Minute}
	for ctx.Err() == nil && sub.IsValid() {
		m, err := h.nextMeasurements(ctx, sub)
		if err == nil {
			h.awaitFollow(ctx)
			each(m)
		} else if ctx.Err() == nil {
			complain.Do(func() { h.log.Warn("ignoring measurements", "error", err) })
		}
	}
	_ = sub.Unsubscribe() // It fails only if the connection is gone already.
	return nil
}

func (h *Hub) nextMeasurements(ctx context.Context, sub *nats.Subscription) (*bus.Measurements, error) {
	message, err := sub.NextMsgWithContext(ctx)
	if err != nil {
		return nil, err
	}
	m, err := bus.DecodeMeasurements(message.Subject, message.Data)
	if err == nil && h.screen != nil {
		err = h.screen.check(ctx, message, []bus.Event{{Node: m.Node, BootID: m.BootID}}, time.Time{})
	}
	return m, err
}

func (h *Hub) awaitFollow(ctx context.Context) {
	for deadline := time.Now().Add(bus.MeasurementPeriod); h.Behind() && ctx.Err() == nil && time.Now().Before(deadline); {
		time.Sleep(eventsPoll)
	}
}

// tendMeasurementStream makes the stream whenever it is missing, as it is after its server has
// restarted. Only collectors read it, so a controller works without it.
func (h *Hub) tendMeasurementStream(ctx context.Context) {
	var complain sync.Once
	for tick := time.Tick(bus.MeasurementRefresh); ; {
		if err := h.makeMeasurementStream(ctx); err != nil && ctx.Err() == nil && !streams.Passing(err) {
			complain.Do(func() {
				h.log.Warn("NATS keeps no measurements for collectors", "stream", bus.MeasurementStream, "error", err)
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

func (h *Hub) makeMeasurementStream(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, clusterTimeout)
	defer cancel()
	_, err := h.events.Stream(ctx, bus.MeasurementStream)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		_, err = h.events.CreateStream(ctx, jetstream.StreamConfig{
			Name:        bus.MeasurementStream,
			Description: "pathpulse: loss, delay and size",
			Subjects:    []string{subject.Measurements + "*"},
			Storage:     jetstream.MemoryStorage,
			MaxBytes:    measurementBytes,
			MaxAge:      measurementAge,
			NoAck:       true,
		})
	}
	return err
}

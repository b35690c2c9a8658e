package bus

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"
)

// Follow passes on the agents' events, one at a time, until ctx ends. Repeats are
// dropped, a snapshot comes as one event, and an agent is asked for a snapshot
// whenever something is missing. current says that the node's events so far add
// up to its present state.
func (h *Hub) Follow(ctx context.Context, each func(e Event, current bool)) error {
	f := &follower{hub: h, each: each, nodes: map[string]*sequencer{}, complain: rate.Sometimes{Interval: time.Minute}}
	defer f.stop()

	// Starting with each agent's last events tells us of those that stopped on
	// purpose while we were away.
	consumer, err := h.events.OrderedConsumer(ctx, Stream, jetstream.OrderedConsumerConfig{
		FilterSubjects: []string{eventPrefix + ">"},
		DeliverPolicy:  jetstream.DeliverLastPerSubjectPolicy,
	})
	if err != nil {
		return fmt.Errorf("following stream %s: %w", Stream, err)
	}
	consuming, err := consumer.Consume(func(m jetstream.Msg) {
		var until *time.Time
		if meta, err := m.Metadata(); err == nil && meta.NumPending > 0 {
			until = new(time.Now().Add(askInterval))
		}
		f.behindUntil.Store(until)
		f.receive(m.Subject(), m.Data())
	}, jetstream.PullExpiry(5*time.Second))
	if err != nil {
		return fmt.Errorf("following stream %s: %w", Stream, err)
	}
	defer consuming.Stop()

	heartbeats, err := h.events.Conn().Subscribe(heartbeatPrefix+"*", func(m *nats.Msg) { f.receive(m.Subject, m.Data) })
	if err != nil {
		return fmt.Errorf("following heartbeats: %w", err)
	}
	<-ctx.Done()
	_ = heartbeats.Unsubscribe() // It fails only if the connection is gone already.
	return nil
}

// follower merges the stream and the heartbeats, which arrive apart.
type follower struct {
	hub      *Hub
	complain rate.Sometimes
	// behindUntil is set while the stream has more for us. What seems missing may be
	// in there, and more snapshots would only add to it.
	behindUntil atomic.Pointer[time.Time]

	mu    sync.Mutex
	each  func(Event, bool) // nil once stopped
	nodes map[string]*sequencer
}

func (f *follower) receive(subject string, data []byte) {
	e, err := Decode(subject, data)
	if err != nil {
		f.complain.Do(func() { f.hub.log.Warn("ignoring an event", "error", err) })
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.each == nil {
		return
	}
	s := f.nodes[e.Node]
	if s == nil {
		s = &sequencer{}
		f.nodes[e.Node] = s
	}
	now := time.Now()
	if e, ok := s.take(e, now); ok {
		f.each(e, s.current())
	}
	if until := f.behindUntil.Load(); (until == nil || now.After(*until)) && s.shouldAsk(now) {
		_ = f.hub.events.Conn().Publish(resyncPrefix+token(e.Node), nil) // If it is lost, we ask again.
	}
}

func (f *follower) stop() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.each = nil
}

package natsbus

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// readAhead is how many messages are decoded ahead of the one that is being passed on, and
// fetchAhead how many octets are fetched.
const (
	readAhead  = 16
	beatsAhead = 256
	fetchAhead = 3 << 20
)

// arrival is a message. more says that the stream holds further ones.
type arrival struct {
	events []bus.Event
	more   bool
}

// Follow passes on the agents' events, one at a time, until ctx ends. Repeats are
// dropped, a snapshot comes as one event, and an agent is asked for a snapshot
// whenever something is missing. current says that the node's events so far add
// up to its present state.
func (h *Hub) Follow(ctx context.Context, each func(e bus.Event, current bool)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	h.roster.reset()
	f := &follower{hub: h, each: each, nodes: map[string]*sequencer{}, complain: rate.Sometimes{Interval: time.Minute}}
	events, beats := make(chan arrival, readAhead), make(chan arrival, beatsAhead)

	// Starting with each agent's last events tells us of those that stopped on
	// purpose while we were away.
	var consumer jetstream.Consumer
	err := streams.Persist(ctx, streams.StartPatience, func(ctx context.Context) (err error) {
		consumer, err = h.events.OrderedConsumer(ctx, bus.Stream, jetstream.OrderedConsumerConfig{
			FilterSubjects: []string{subject.Event + ">"},
			DeliverPolicy:  jetstream.DeliverLastPerSubjectPolicy,
		})
		return err
	})
	if err != nil {
		return fmt.Errorf("following stream %s: %w", bus.Stream, err)
	}
	consuming, err := consumer.Consume(func(m jetstream.Msg) {
		meta, err := m.Metadata()
		f.decode(ctx, events, plain(m), err == nil && meta.NumPending > 0)
	}, jetstream.PullExpiry(5*time.Second), jetstream.PullMaxBytes(fetchAhead))
	if err != nil {
		return fmt.Errorf("following stream %s: %w", bus.Stream, err)
	}
	defer consuming.Stop()

	heartbeats, err := h.events.Conn().Subscribe(subject.Heartbeat+"*", func(m *nats.Msg) { f.decode(ctx, beats, m, false) })
	if err != nil {
		return fmt.Errorf("following heartbeats: %w", err)
	}
	f.merge(ctx, events, beats)
	_ = heartbeats.Unsubscribe() // It fails only if the connection is gone already.
	return nil
}

// Behind reports whether there are events that Follow has yet to pass on.
func (h *Hub) Behind() bool {
	until := h.behindUntil.Load()
	return until != nil && time.Now().Before(*until)
}

// follower merges the stream and the heartbeats, which arrive apart.
type follower struct {
	hub      *Hub
	complain rate.Sometimes
	each     func(bus.Event, bool)
	nodes    map[string]*sequencer
}

func (f *follower) decode(ctx context.Context, to chan<- arrival, m *nats.Msg, more bool) {
	events, err := f.hub.screen.decode(ctx, m, time.Time{})
	if err != nil {
		f.complain.Do(func() { f.hub.log.Warn("ignoring a message", "error", err) })
		return
	}
	select {
	case to <- arrival{events, more}:
	case <-ctx.Done():
	}
}

// merge gives the heartbeats that are waiting their turn after each event. Else a
// run of snapshots would hold them up, and make healthy agents seem silent.
func (f *follower) merge(ctx context.Context, events, beats <-chan arrival) {
	for {
		select {
		case <-ctx.Done():
			return
		case beat := <-beats:
			f.admit(ctx, beat.events[0])
		case a := <-f.hub.roster.answers:
			for _, e := range f.hub.roster.identified(a, time.Now()) {
				f.pass(e)
			}
		case m := <-events:
			for i, e := range m.events {
				var until *time.Time
				if m.more || len(events) > 0 || i < len(m.events)-1 {
					until = new(time.Now().Add(askInterval))
				}
				f.hub.behindUntil.Store(until)
				f.admit(ctx, e)
				for range len(beats) {
					f.admit(ctx, (<-beats).events[0])
				}
			}
		}
	}
}

// admit keeps out the events of a second agent with the same name.
func (f *follower) admit(ctx context.Context, e bus.Event) {
	for _, e := range f.hub.roster.take(ctx, e, time.Now()) {
		f.pass(e)
	}
}

func (f *follower) pass(e bus.Event) {
	s := f.nodes[e.Node]
	if s == nil {
		s = &sequencer{}
		f.nodes[e.Node] = s
	}
	now := time.Now()
	if e, ok := s.take(e, now); ok {
		f.each(e, s.current())
	}
	if e.Lost > 0 {
		f.hub.log.Warn("an agent had no room for some events, which the history lacks", "node", e.Node, "lost", e.Lost)
	}
	if e.Gap != "" {
		f.hub.log.Warn("the history may lack some events of an agent's last run", "node", e.Node, "gap", e.Gap)
	}
	// What seems missing may be in the stream, and more snapshots would only add to it.
	if !f.hub.Behind() && s.shouldAsk(now) {
		_ = f.hub.events.Conn().Publish(subject.Resync+subject.Token(e.Node), nil) // If it is lost, we ask again.
	}
}

package natsbus

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/localnats"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

func TestABurstSharesMessages(t *testing.T) {
	s := spool{node: "pe1", bootID: "b", limit: spoolLimit}
	s.add(bus.Event{Type: bus.Changed, Session: &bus.Session{Name: "two\nlines"}})
	s.add(bus.Event{Type: bus.Removed, Name: "a"})
	s.add(bus.Event{Type: bus.Snapshot, Part: 1, Parts: 2})
	s.add(bus.Event{Type: bus.Snapshot, Part: 2, Parts: 2})
	for range 3 {
		s.add(bus.Event{Type: bus.Changed, Session: &bus.Session{Detail: string(make([]byte, batchSize/10))}}) // Six octets each.
	}
	s.add(bus.Event{Type: bus.Stopping})

	var counts []int
	for events := s.oldest(batchEvents); len(events) > 0; events = s.oldest(batchEvents) {
		m, err := pack(events)
		if err != nil {
			t.Fatal(err)
		}
		got, err := bus.Decode(m.subject, m.data)
		if err != nil || got[0].Seq != events[0].Seq || got[len(got)-1].Seq != m.last {
			t.Fatalf("from %d to %d: %v", events[0].Seq, m.last, err)
		}
		counts = append(counts, len(got))
		s.acknowledge(m.last)
	}
	if want := []int{2, 1, 1, 2, 1, 1}; !slices.Equal(counts, want) {
		t.Errorf("the messages had %v events, want %v", counts, want)
	}
}

// lossy loses the next message, or its acknowledgement.
type lossy struct {
	jetstream.JetStream
	message, ack bool
}

var errLost = errors.New("lost")

func (l lossy) PublishMsg(ctx context.Context, m *nats.Msg, options ...jetstream.PublishOpt) (*jetstream.PubAck, error) {
	if l.message {
		return nil, errLost
	}
	ack, err := l.JetStream.PublishMsg(ctx, m, options...)
	if err == nil && l.ack {
		return nil, errLost
	}
	return ack, err
}

func TestARepeatIsStoredOnceThoughTheStreamHasForgottenItsID(t *testing.T) {
	for name, c := range map[string]struct {
		loss lossy
		drop []uint64 // from the stream, before the repeat
		want []uint64
	}{
		"acknowledgement lost":            {lossy{ack: true}, nil, []uint64{1, 2, 3, 4}},
		"message lost":                    {lossy{message: true}, nil, []uint64{1, 2, 3, 4}},
		"message lost, history gone":      {lossy{message: true}, []uint64{1, 2}, []uint64{3, 4}},
		"message lost, history gone back": {lossy{message: true}, []uint64{2}, []uint64{1, 3, 4}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctx, check := t.Context(), func(err error) {
				if t.Helper(); err != nil {
					t.Fatal(err)
				}
			}
			streams, _, err := localnats.Start(localnats.Config{Dir: t.TempDir(), Log: slog.New(slog.DiscardHandler)})
			check(err)
			defer streams.Close()
			js := streams.Events
			stream, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: bus.Stream, Subjects: []string{subject.Event + ">"}, Duplicates: time.Hour})
			check(err)

			s, courier := spool{node: "pe1", bootID: "b", limit: 10}, courier{}
			send := func(js jetstream.JetStream) error {
				stored, err := courier.send(ctx, js, s.oldest(batchEvents))
				s.acknowledge(stored)
				return err
			}
			for range 2 {
				s.add(bus.Event{Type: bus.Removed})
				check(send(js))
			}
			s.add(bus.Event{Type: bus.Removed})
			if c.loss.JetStream = js; !errors.Is(send(c.loss), errLost) {
				t.Fatal("the loss went unseen")
			}
			courier.unsure.id = "forgotten"
			s.add(bus.Event{Type: bus.Removed})
			for _, seq := range c.drop {
				check(stream.DeleteMsg(ctx, seq))
			}
			check(send(js))
			check(send(js))

			info, err := stream.Info(ctx)
			check(err)
			var got []uint64
			for seq := info.State.FirstSeq; seq <= info.State.LastSeq; seq++ {
				if slices.Contains(c.drop, seq) {
					continue
				}
				m, err := stream.GetMsg(ctx, seq)
				check(err)
				events, err := bus.Decode(m.Subject, m.Data)
				check(err)
				for _, e := range events {
					got = append(got, e.Seq)
				}
			}
			if !slices.Equal(got, c.want) {
				t.Errorf("the stream has events %v, want %v", got, c.want)
			}
		})
	}
}

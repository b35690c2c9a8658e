package natsbus_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

// measurer has news of the same number of ends each time.
type measurer struct {
	ends    int
	repeats atomic.Int32
}

func (m *measurer) Repeat() { m.repeats.Add(1) }

func (m *measurer) Take() ([]bus.Measurement, bool) {
	ends := make([]bus.Measurement, m.ends)
	for i := range ends {
		ends[i] = bus.Measurement{Kind: bus.LSPIngress, Name: fmt.Sprint(i), Loss: bus.Loss{Run: 1}}
	}
	return ends, true
}

func followMeasurements(t *testing.T, hub *natsbus.Hub) (next func() *bus.Measurements) {
	messages := make(chan *bus.Measurements, 1000)
	background(t, func(ctx context.Context) error {
		return hub.FollowMeasurements(ctx, func(m *bus.Measurements) { messages <- m })
	})
	return func() *bus.Measurements {
		t.Helper()
		select {
		case m := <-messages:
			return m
		case <-time.After(timeout):
			t.Fatal("no measurements came")
			return nil
		}
	}
}

func measuring(t *testing.T, hub *natsbus.Hub, from *measurer) {
	p := must(natsbus.NewPublisher(natsbus.PublisherConfig{URL: hub.Addr(), Node: "pe1", BootID: "boot", Source: source(1), Log: quiet}))
	p.SendMeasurements(from)
	background(t, p.Run)
}

func TestMeasurementsComeInPartsAndHaveAStreamOfTheirOwn(t *testing.T) {
	t.Parallel()
	hub := openHub(t, natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	next, from := followMeasurements(t, hub), &measurer{ends: 1500}
	measuring(t, hub, from)
	first := next()
	for !first.More {
		first = next()
	}
	if rest := next(); len(first.Ends) != 1000 || len(rest.Ends) != 500 || rest.More || rest.Seq != first.Seq+1 || rest.BootID != "boot" {
		t.Errorf("message %d has %d ends, and message %d has %d", first.Seq, len(first.Ends), rest.Seq, len(rest.Ends))
	}
	if from.repeats.Load() == 0 {
		t.Error("a new connection did not ask for every end")
	}

	js := must(jetstream.New(connect(t, hub)))
	for deadline := time.Now().Add(timeout); ; next() {
		stream, err := js.Stream(t.Context(), bus.MeasurementStream)
		if err == nil && stream.CachedInfo().State.Msgs > 0 {
			if c := stream.CachedInfo().Config; c.MaxBytes != 64<<20 || c.MaxAge != time.Minute || c.Storage != jetstream.MemoryStorage {
				t.Errorf("the stream is %+v", c)
			}
			break
		}
		if time.Now().After(deadline) {
			t.Fatalf("the stream has nothing: %v", err)
		}
	}
	if _, err := must(js.Stream(t.Context(), bus.Stream)).GetLastMsgForSubject(t.Context(), first.Subject()); err == nil {
		t.Error("the history has measurements")
	}
}

func TestMeasurementsWaitForTheEventsBeforeThem(t *testing.T) {
	t.Parallel()
	hub := openHub(t, natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	conn := connect(t, hub)
	js := must(jetstream.New(conn))
	history := must(js.Stream(t.Context(), bus.Stream)).CachedInfo().Config
	all := must(conn.SubscribeSync("pathpulse.v1.*.pe1")) // Heartbeats and measurements.
	if err := js.DeleteStream(t.Context(), bus.Stream); err != nil {
		t.Fatal(err)
	}
	measuring(t, hub, &measurer{ends: 1})
	for range 4 {
		if m := must(all.NextMsg(timeout)); m.Subject != "pathpulse.v1.heartbeat.pe1" {
			t.Fatalf("%s came before the snapshot was stored", m.Subject)
		}
	}
	must(js.CreateStream(t.Context(), history))
	if m := followMeasurements(t, hub)(); len(m.Ends) != 1 {
		t.Errorf("got %+v", m)
	}
}

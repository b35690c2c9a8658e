package natsbus

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

const (
	// endsPerMessage keeps a message far below the 1 MB that a server takes by default.
	endsPerMessage = 1000
	// Measurements look each eventsPoll whether the events before them have gone.
	eventsPoll = 20 * time.Millisecond
	// refusedPause is how long none are sent to a server that has refused them.
	refusedPause = time.Minute
)

// Measurer has an agent's numbers.
type Measurer interface {
	// Take returns the ends to publish now, and whether anything is measured at all.
	Take() (ends []bus.Measurement, measuring bool)
	// Repeat has every end come soon, for a controller that may know of none. It must not block.
	Repeat()
}

// SendMeasurements has the Publisher send a Measurer's numbers. It must be called before Run.
func (p *Publisher) SendMeasurements(from Measurer) { p.measurer = from }

func (p *Publisher) repeatMeasurements() {
	if p.measurer != nil {
		p.measurer.Repeat()
	}
}

// measurements publishes until ctx ends. Nothing is kept for a server that is away, since the
// next message has the totals.
func (p *Publisher) measurements(ctx context.Context, conn *nats.Conn) {
	var seq uint64
	for tick := time.Tick(bus.MeasurementPeriod); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		if !conn.IsConnected() || p.measurementsRefused() || !p.awaitEvents(ctx) {
			continue
		}
		ends, more := p.measurer.Take()
		for stamp := p.spool.heartbeat(0); more; {
			seq++
			m := bus.Measurements{Version: bus.Version, Node: stamp.Node, BootID: stamp.BootID, Seq: seq, Time: stamp.Time, Uptime: stamp.Uptime}
			n := min(len(ends), endsPerMessage)
			m.Ends, ends = ends[:n], ends[n:]
			m.More = len(ends) > 0
			more = p.publishMeasurements(conn, &m) == nil && m.More && p.awaitEvents(ctx)
		}
	}
}

// awaitEvents reports whether the events so far were stored within a period. A controller then
// knows of a fall before it learns of the packets that were lost to it.
func (p *Publisher) awaitEvents(ctx context.Context) bool {
	last := p.spool.heartbeat(0).Seq
	for deadline := time.Now().Add(bus.MeasurementPeriod); ctx.Err() == nil && time.Now().Before(deadline); time.Sleep(eventsPoll) {
		if waiting := p.spool.oldest(1); len(waiting) == 0 || waiting[0].Seq > last {
			return true
		}
	}
	return false
}

func (p *Publisher) publishMeasurements(conn *nats.Conn, m *bus.Measurements) error {
	data, err := m.Encode()
	if err != nil {
		return err
	}
	message, err := signed(p.config.Identity, m.Subject(), data)
	if err != nil {
		return err
	}
	return conn.PublishMsg(message)
}

func (p *Publisher) measurementsRefused() bool {
	refused := p.refused.Load()
	return refused != nil && time.Since(*refused) < refusedPause
}

// noteError logs what the server reports. One that refuses measurements is left in peace for a while.
func (p *Publisher) noteError(_ *nats.Conn, _ *nats.Subscription, err error) {
	if !errors.Is(err, nats.ErrPermissionViolation) || !strings.Contains(err.Error(), subject.Measurements) {
		p.config.Log.Warn("NATS reports an error", "error", err)
		return
	}
	if p.refused.Swap(new(time.Now())) == nil {
		p.config.Log.Warn("NATS refuses our measurements, so no controller sees this router's loss, delay or size; allow the subject in users.conf",
			"subject", subject.Measurements+subject.Token(p.config.Node))
	}
}

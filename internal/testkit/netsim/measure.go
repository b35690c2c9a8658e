package netsim

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// These are the agent's own figures.
const (
	refreshInterval = 25 * time.Second
	// A delay is that of the quickest of the last probesKept probes.
	probesKept = 9
	// A size is tried every trialInterval, and a hole every recheckInterval.
	trialInterval, recheckInterval = time.Minute, 10 * time.Second
)

// measuring is what an end keeps of its numbers.
type measuring struct {
	// ports are those of its way, which loses a share of its packets, as of wayAt changes.
	ports []*port
	loss  float64
	wayAt uint64

	// number is that of its last packet, and lastNumber that of the last which came from numberedBy.
	number, lastNumber uint64
	numberedBy         uint32
	counted            bus.Loss
	// While it is steady, its counts are drawn up to drawnAt. due is the part of a packet that was
	// left over, and untilLoss how many losses are expected before the next.
	drawnAt        time.Duration
	due, untilLoss float64

	probes   []timing
	baseline timing
	// based is the way that the baseline holds for, as far as an agent can tell ways apart.
	based   [2]arrival
	delay   bus.Delay
	size    bus.Size
	trialAt time.Duration

	published            bus.Measurement
	publications         int
	publishedAt, startAt time.Duration
}

// timing is the time that a STAMP packet has taken each way.
type timing struct{ there, back time.Duration }

func (p timing) roundTrip() time.Duration { return p.there + p.back }

// measure publishes the agent's numbers. A message that cannot be delivered at once is lost.
func (a *Agent) measure() {
	n := a.net
	if n.Measured == nil {
		return
	}
	a.measurements++
	message := &bus.Measurements{
		Version: bus.Version, Node: a.router.Name, BootID: a.bootID, Seq: a.measurements,
		Time: n.Now(), Uptime: (n.elapsed - a.booted).Milliseconds(),
	}
	for _, e := range a.ends {
		e.drawCounts()
		if a.DropsOwn && e.state == bus.Up {
			e.counted.Lost++
			e.counted.Local++
		}
		if n.Probes && e.shown.Kind != bus.LSPEgress && e.steadyWith != nil {
			e.probe()
			e.trySize()
		}
		if m := (bus.Measurement{Kind: e.shown.Kind, Name: e.shown.Name, Loss: e.counted, Delay: e.delay, Size: e.size}); e.isNews(m) {
			e.published, e.publishedAt = m, n.elapsed
			e.publications++
			message.Ends = append(message.Ends, m)
		}
	}
	if a.connected && a.reachable() && !a.Released {
		n.Measured(message)
	}
}

// isNews also has a new end published at once, and after 2 s and 7 s.
func (e *end) isNews(m bus.Measurement) bool {
	age, old := e.net.elapsed-e.startAt, &e.published
	if e.publications == 0 || e.publications == 1 && age >= 2*time.Second || e.publications == 2 && age >= 7*time.Second {
		return true
	}
	return e.net.elapsed-e.publishedAt >= refreshInterval || m.Loss.Lost != old.Loss.Lost || m.Delay != old.Delay || m.Size != old.Size
}

func (e *end) probe() {
	takes := func(way []*port) (total time.Duration) {
		for _, p := range way {
			total += transit + p.Delay + time.Duration(e.net.dice().Float64()*float64(p.Noise))
		}
		return total
	}
	far := e.steadyWith
	latest := timing{takes(e.way()), takes(far.way())}
	if based := [2]arrival{{port: e.way()[0]}, far.arrived}; based != e.based {
		e.based, e.probes, e.baseline = based, nil, latest
	}
	e.probes = append(e.probes[max(0, len(e.probes)-probesKept+1):], latest)
	sorted := slices.SortedFunc(slices.Values(e.probes), func(a, b timing) int { return int(a.roundTrip() - b.roundTrip()) })
	if len(sorted) < probesKept {
		e.baseline = sorted[0]
	}
	e.delay = bus.Delay{
		Probes:        uint32(len(sorted)),
		RoundTrip:     uint32(sorted[len(sorted)/2].roundTrip().Microseconds()),
		Variation:     uint32((sorted[len(sorted)*3/4].roundTrip() - sorted[len(sorted)/4].roundTrip()).Microseconds()),
		ForwardChange: int32((sorted[0].there - e.baseline.there).Microseconds()),
		ReturnChange:  int32((sorted[0].back - e.baseline.back).Microseconds()),
	}
}

// trySize expects what the first link says, as an agent does whose trace learns nothing more.
func (e *end) trySize() {
	n := e.net
	if n.elapsed < e.trialAt {
		return
	}
	first := e.size == bus.Size{}
	expected := e.way()[0].link.mtu()
	e.size = bus.Size{Expected: expected, Largest: expected}
	for _, p := range e.way() {
		e.size.Largest = min(e.size.Largest, p.link.mtu())
		if p.Hole > 0 {
			e.size.Largest = min(e.size.Largest, p.Hole)
		}
	}
	switch {
	case e.size.Largest < expected:
		e.trialAt = n.elapsed + recheckInterval
	case first:
		e.trialAt = n.elapsed + time.Duration(n.dice().Int64N(int64(trialInterval)))
	default:
		e.trialAt = n.elapsed + trialInterval
	}
}

// Package grey diagnoses the faults that leave paths up: loss, added delay, and holes in the MTU.
// Like package correlate, whose routes and incidents it shares, it has no I/O and no clock.
//
// Each direction of a path is a flow, and a flow's stay on one route is a leg. Every hop is a site,
// which counts the packets that legs have sent across it. Only lost packets are kept one by one,
// so the work follows the loss and not the size of the network.
//
// Once a second, excess.go looks for a site that surely loses more than its threshold, and
// likelihood.go finds the sites that explain that best. Delay and size need no statistics, and
// cover.go places them. Those findings become incidents in tracker.go, which close in repair.go.
// Heavy loss takes sessions down, and falls.go keeps those falls from the other diagnoser,
// until cut.go finds that the link is cut. A hole does the same to padded sessions, in padded.go.
package grey

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// roundTime is how often numbers are diagnosed.
	roundTime = bus.MeasurementPeriod
	// longestSilence is the longest time between two messages of an agent whose counts can still
	// be set against the routes.
	longestSilence = 5 * time.Second
)

// Diagnoser follows the numbers of one network.
type Diagnoser struct {
	network correlate.Evidence

	paths     map[*correlate.Observation]*path
	pairs     map[routerPair]*pair
	receivers map[string]*receiver
	sites     []*site
	siteOf    map[network.Hop]*site
	// unseen stands for the hops that no route shows, and routedBack for a way back that is not known.
	unseen, routedBack *site

	// These wait for the next round, or for some time to pass.
	movedPairs map[*pair]bool
	unsteady   map[*flow]bool
	confirmed  map[*path]bool
	// carried are the paths that follow their carriers' routes.
	carried map[*path]bool
	// late and holed are the flows whose delay or size is amiss.
	late, holed map[*flow]bool

	losses  lossLog
	nextFit time.Time

	nextRound time.Time
	tracker
}

// New returns a Diagnoser on standby, which reads the routes and the intent from n.
func New(n correlate.Evidence) *Diagnoser {
	d := &Diagnoser{
		network:    n,
		paths:      map[*correlate.Observation]*path{},
		pairs:      map[routerPair]*pair{},
		receivers:  map[string]*receiver{},
		siteOf:     map[network.Hop]*site{},
		movedPairs: map[*pair]bool{},
		unsteady:   map[*flow]bool{},
		confirmed:  map[*path]bool{},
		carried:    map[*path]bool{},
		late:       map[*flow]bool{},
		holed:      map[*flow]bool{},
	}
	d.unseen, d.routedBack = d.newSite(network.Hop{}), d.newSite(network.Hop{})
	return d
}

// Reading is what a message of an agent says of one end of a path.
type Reading struct {
	Path *correlate.Observation
	// AtFar says that the end is the egress or the tail.
	AtFar bool
	bus.Measurement
	// Received, Lost and Outage are what it has counted since its last reading, which came at Since.
	// Lost has neither the outages nor what its agent dropped, and is negative if packets were only late.
	Received, Lost, Outage int64
	Since                  time.Time
}

// Hear follows a message of an agent, before Measure is given its readings. All of the node's ends
// that count and that it leaves out have lost nothing since the last one.
func (d *Diagnoser) Hear(message *bus.Measurements, now time.Time) {
	d.receiver(message.Node).hear(message, now)
}

// Measure follows a reading.
func (d *Diagnoser) Measure(r *Reading, now time.Time) {
	if movesUnseen(r.Path) {
		return
	}
	p := d.paths[r.Path]
	if p == nil {
		p = d.addPath(r.Path, now)
	}
	in, out := &p.back, &p.there
	if r.AtFar || p.Echoed {
		in, out = out, in
	}
	d.count(in, r, now)
	if p.IsRoundTrip() {
		d.noteRoundTrip(in, r.Delay, now)
	}
	if !p.Echoed {
		d.noteDelay(out, in, r.Delay, now)
		d.noteSize(out, r.Size, now)
	}
}

// Outcome is the result of a Tick.
type Outcome struct {
	// Changed are the incidents that opened, changed or closed.
	Changed []correlate.Incident
	// Retrace are paths of which a new trace would narrow the suspects, or show a repair.
	Retrace []*correlate.Observation
	// Rediagnose says that Explains may answer otherwise than it did.
	Rediagnose bool
	// Next is when to tick again, or zero if that can wait for numbers.
	Next time.Time
}

// Tick diagnoses, if that is due. Others is the tracker of the other incidents, or nil if no
// diagnosis may be made now.
func (d *Diagnoser) Tick(others *correlate.Tracker, now time.Time) (out Outcome) {
	if len(d.paths)+len(d.open) == 0 {
		return out
	}
	if now.Before(d.nextRound) {
		return Outcome{Next: d.nextRound}
	}
	d.nextRound = d.nextRound.Add(roundTime)
	if !d.nextRound.After(now) {
		d.nextRound = now.Add(roundTime)
	}
	d.reviewRoutes(now)
	if others != nil {
		out = d.diagnose(others, now)
	}
	d.losses.endRound(d.sites, now)
	out.Next = d.nextRound
	return out
}

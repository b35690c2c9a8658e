package paths

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// departuresKept is how long an incident may take to open, and still learn which paths have moved away.
const departuresKept = 2 * time.Minute

// maxFalls bounds those that wait, as they do for ever on a controller that stands by.
const maxFalls = 4096

// TakeFalls returns the falls that have ended since the last call.
func (t *Table) TakeFalls() []*correlate.Observation {
	falls := t.falls
	t.falls = nil
	return falls
}

// Departures returns the paths' recent moves from a time on.
func (t *Table) Departures(from time.Time) []correlate.Departure {
	i, _ := slices.BinarySearchFunc(t.departures, from, func(d correlate.Departure, at time.Time) int { return d.At.Compare(at) })
	return t.departures[i:]
}

// noteDeparture records each link that a path has left, under the name of its entry in the intent.
func (t *Table) noteDeparture(p *Path, before, after []network.Hop, now time.Time) {
	id := p.ID
	id.Name = cmp.Or(p.Parent, id.Name)
	for _, hop := range before {
		if !network.Crosses(after, hop.Link) {
			t.departures = append(t.departures, correlate.Departure{Path: id, Link: hop.Link, At: now})
		}
	}
}

func (t *Table) forgetDepartures(now time.Time) {
	if len(t.departures) == 0 || now.Sub(t.departures[0].At) < departuresKept {
		return
	}
	t.departures = t.Departures(now.Add(-departuresKept))
	if len(t.departures) == 0 {
		t.departures = nil
	}
}

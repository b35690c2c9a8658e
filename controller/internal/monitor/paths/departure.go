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

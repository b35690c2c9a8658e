package grey

import (
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// An S-BFD session or a loop is one flow, which crosses its way there and its way back. What only
// such flows show is put on a link, and on neither of its directions.

// movesUnseen reports whether a path's numbers change with routes of which nothing is known.
func movesUnseen(o *correlate.Observation) bool { return o.Planned != nil && o.Planned.Routed }

// addRoutedBack adds to a round trip's way what it may cross on the way back, besides its sure hops.
func (d *Diagnoser) addRoutedBack(w way, p *path) way {
	maybe := p.RoutedBack.Branches
	if len(p.RoutedBack.UnseenFrom) > 0 {
		maybe = slices.Concat(maybe, network.Reversed(p.Route().AllHops()))
		w = append(w, crossing{site: d.routedBack})
	}
	for _, hop := range maybe {
		if s := d.site(hop); !w.has(s) {
			w = append(w, crossing{site: s})
		}
	}
	return w
}

// baseline is the shortest that a round trip has taken on its present route.
type baseline struct {
	roundTrip uint32
	// ttl is that with which its packets came back. Another one shows that the way back has moved.
	ttl uint8
}

// noteRoundTrip follows a delay that comes with no baseline.
func (d *Diagnoser) noteRoundTrip(f *flow, delay bus.Delay, now time.Time) {
	if f.leg == nil || delay.Probes < leastProbes {
		d.setDelay(f, delay, 0, true, now)
		return
	}
	b := &f.gauge().baseline
	if ttl := f.path.ArrivalTTL(); b.roundTrip > 0 && ttl != b.ttl {
		f.moved = now
		d.forgetGauges(f)
	}
	if b.roundTrip == 0 || delay.RoundTrip < b.roundTrip || now.Sub(f.moved) < delayAfterMove {
		*b = baseline{delay.RoundTrip, f.path.ArrivalTTL()}
	}
	d.setDelay(f, delay, int32(delay.RoundTrip-b.roundTrip), true, now)
}

// byRoundTrips reports whether no flow of the finding tells a direction.
func (f *finding) byRoundTrips() bool {
	return len(f.flows) > 0 && !slices.ContainsFunc(f.flows, func(on *flow) bool { return !on.path.IsRoundTrip() })
}

// returnsUnseen reports whether each flow of the finding has a way back that no table shows.
func (f *finding) returnsUnseen() bool {
	return !slices.ContainsFunc(f.flows, func(on *flow) bool { return len(on.path.RoutedBack.UnseenFrom) == 0 })
}

// roundTripCause is for a part whose direction is not known.
func roundTripCause(kind correlate.Kind, p *part) string {
	verb, figure := effect(kind, p)
	if len(p.Hops) == 0 {
		w := p.Witnesses[0]
		return fmt.Sprintf("The round trip of %v from %s to %s %s %s; neither the link nor the direction is known", w.Path, w.From, w.To, verb, figure)
	}
	links := slices.Compact(network.LinkNames(p.likeliest()))
	return fmt.Sprintf("Link %s %s %s on the round trip; the direction is not known", correlate.List(links, "or"), verb, figure)
}

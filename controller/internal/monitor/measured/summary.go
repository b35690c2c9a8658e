package measured

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Summary sums up the figures of the paths of one kind. Each equal-cost path counts.
type Summary struct {
	// Counting, Timed and Tried are the paths that have a figure of loss, of delay and of size.
	Counting, Timed, Tried int
	// Lossy are those with any recent loss, and Holes those that drop packets which they should carry.
	Lossy, Holes int
	// WorstLoss is in parts per million. It and WorstAddedDelay are of one path in one direction.
	WorstLoss       uint32
	WorstAddedDelay time.Duration
	// Received and Lost add up all readings, but for what was lost to outages and to the agents. They never fall.
	Received, Lost int64
}

// Summaries returns those that the last sweep made, by kind. It is safe for concurrent use.
func (t *Table) Summaries() map[network.Kind]Summary {
	if made := t.summaries.Load(); made != nil {
		return *made
	}
	return nil
}

// digest is what a Summary takes from the figures of a path.
type digest struct {
	counting, timed, tried, hole bool
	loss                         uint32
	addedDelay                   int32
}

func digestOf(f *view.Figures) digest {
	d := digest{timed: f.Delay.Probes > 0, addedDelay: max(f.Delay.ForwardChange, f.Delay.ReturnChange)}
	for way, loss := range f.Loss {
		d.counting = d.counting || loss.Counted
		d.loss = max(d.loss, loss.Recent)
		size := f.Size[way]
		d.tried = d.tried || size.Expected > 0
		d.hole = d.hole || size.Largest < size.Expected
	}
	return d
}

func (s *Summary) add(d digest) {
	count := func(n *int, holds bool) {
		if holds {
			*n++
		}
	}
	count(&s.Counting, d.counting)
	count(&s.Timed, d.timed)
	count(&s.Tried, d.tried)
	count(&s.Lossy, d.loss > 0)
	count(&s.Holes, d.hole)
	s.WorstLoss = max(s.WorstLoss, d.loss)
	s.WorstAddedDelay = max(s.WorstAddedDelay, time.Duration(d.addedDelay)*time.Microsecond)
}

// kindTotals has what has been counted on the paths of one kind, and the Summary that a sweep is making.
type kindTotals struct {
	received, lost int64
	summary        Summary
}

func (t *Table) totalsOf(kind network.Kind) *kindTotals {
	if t.totals[kind] == nil {
		t.totals[kind] = new(kindTotals)
	}
	return t.totals[kind]
}

// publishSummaries ends a sweep.
func (t *Table) publishSummaries() {
	before, made := t.Summaries(), map[network.Kind]Summary{}
	for kind, totals := range t.totals {
		s := totals.summary
		s.Received = totals.received
		s.Lost = max(totals.lost, before[kind].Lost) // Packets that were only late are set against later losses.
		made[kind] = s
		totals.summary = Summary{}
	}
	t.summaries.Store(&made)
}

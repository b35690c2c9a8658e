package replay

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	// MaxEvents is the most that one replay takes. Beyond that the oldest are left out.
	MaxEvents = 200_000
	// lead is how long before its first missed event a period begins.
	lead = 10 * time.Second
	// oldestByWallClock is how long before the last diagnosis an event can be, if only a wall clock says so.
	oldestByWallClock = time.Hour
	// oldest is the history's bound.
	oldest = 30 * 24 * time.Hour
)

// History passes on, in order, the events that were stored from a time on, each with when that was.
type History func(since time.Time, each func(e *bus.Event, stored time.Time)) error

// Read returns the period that has to be replayed, if all that was stored before diagnosed has been
// dealt with, and how many events it has no room for. It goes back to when the events stored since then happened.
func (w *Watch) Read(history History, diagnosed, now time.Time) (p Period, leftOut int, err error) {
	p = Period{From: diagnosed.Add(-lead), Until: now}
	floor := diagnosed.Add(-oldestByWallClock)
	if p.Events, leftOut, err = w.read(history, p.From, floor); err != nil {
		return p, 0, err
	}
	first := now
	for _, events := range p.Events {
		for _, e := range events {
			if !e.stored.Before(diagnosed) && telling(&e.Event) {
				first = earliest(first, e.At)
			}
		}
	}
	if first.Before(diagnosed.Add(-lead / 2)) { // What other agents said at that time was stored at once.
		p.From = latest(first, now.Add(-oldest)).Add(-lead)
		p.Events = nil
		p.Events, leftOut, err = w.read(history, p.From, floor)
	}
	return p, leftOut, err
}

func (w *Watch) read(history History, since, floor time.Time) (byNode map[string][]Event, leftOut int, err error) {
	type position struct {
		bootID string
		seq    uint64
	}
	last := map[string]position{}
	cut := map[string]bool{}
	var all []*Event
	err = history(since, func(e *bus.Event, stored time.Time) {
		if at := last[e.Node]; at.bootID == e.BootID && e.Seq <= at.seq {
			return
		}
		last[e.Node] = position{e.BootID, e.Seq}
		kept := &Event{Event: *e, At: stored, stored: stored}
		kept.Sessions = nil // The changes say all that a snapshot does.
		if all = append(all, kept); len(all) > MaxEvents {
			cut[all[0].Node] = true
			all[0], all = nil, all[1:]
			leftOut++
		}
	})
	byNode = map[string][]Event{}
	for _, e := range all {
		if cut[e.Node] && byNode[e.Node] == nil {
			e.Lost++
		}
		byNode[e.Node] = append(byNode[e.Node], *e)
	}
	for node, events := range byNode {
		byNode[node] = w.clockOf(node).date(events, floor)
	}
	return byNode, leftOut, err
}

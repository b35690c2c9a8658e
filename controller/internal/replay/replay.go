// Package replay finds the faults that no controller saw. It takes the agents' events from the
// history, works out when each really happened, and runs them through a second monitor in
// virtual time.
//
// A Watch says when that is due and times the events, and Run replays them. Neither has I/O or a
// clock: a Driver gives them both, during a term.
package replay

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/flood"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
)

const (
	// warmUp is how long the second monitor runs before the time in question, to settle.
	warmUp = 10 * time.Second
	// It ticks a flood.Batch after an input. In a flood it does so after each floodBatch.
	floodBatch = 500 * time.Millisecond
	// Once nothing has happened for idle, it skips to wakeUp before the next event. So the cost
	// follows the number of events, and not the length of the outage.
	idle   = 20 * time.Second
	wakeUp = 3 * time.Second
)

// Event is an agent's event, and when it happened by our clock.
type Event struct {
	bus.Event
	At, stored time.Time
}

// Period is a time to be replayed.
type Period struct {
	From, Until time.Time
	// Events has each node's, in order.
	Events map[string][]Event
	// Reconfigured says that the intent, or a router's config, changed in it.
	Reconfigured bool
}

// Eventful reports whether anything in the period could begin or end an incident.
func (p Period) Eventful() bool {
	for _, events := range p.Events {
		if slices.ContainsFunc(events, func(e Event) bool { return telling(&e.Event) }) {
			return true
		}
	}
	return false
}

// telling reports whether an event could begin or end an incident, or hide one that did.
func telling(e *bus.Event) bool {
	s := e.Session
	return s != nil && (s.DownCount > 0 || s.State != bus.Up && s.Reason != bus.Starting && s.Reason != "" && s.State != bus.AdminDown ||
		s.Verification.Result == bus.Mismatch || s.Pseudowire.Circuit != "")
}

// Run replays a period. The present must have been taken before its events were read.
func Run(ctx context.Context, present *monitor.Present, period Period) (correlate.Past, error) {
	start := period.From.Add(-warmUp)
	s := newScript(present, period, start)
	p := player{replica: present.Replica(start, period.From), beating: map[string]*beat{}}
	if err := p.play(ctx, s.inputs, start, period.Until); err != nil {
		return correlate.Past{}, err
	}
	episodes := slices.DeleteFunc(p.replica.Episodes(), func(e correlate.Incident) bool {
		switch {
		case !e.Closed.IsZero() && e.Closed.Before(period.From):
			return true
		case e.Kind == correlate.AgentFault: // Heartbeats are not kept, so only a path's fall shows a silence.
			return len(e.Paths) == 0 || len(e.Suspects) == 0 || !s.fellSilent[e.Suspects[0]] || e.Closed.IsZero()
		case e.Kind == correlate.BootstrapFault, e.Kind == correlate.MisforwardingFault:
			return period.Reconfigured // The config may only have been on its way.
		}
		return e.Kind == correlate.MonitorFault
	})
	return correlate.Past{From: period.From, Until: period.Until, Episodes: episodes}, nil
}

// beat is what a node's heartbeats say.
type beat struct {
	bootID  string
	current bool
}

// player is the second monitor's clock, and the agents' heartbeats.
type player struct {
	replica *monitor.Replica
	beating map[string]*beat
}

func (p *player) play(ctx context.Context, inputs []input, now, until time.Time) error {
	nextBeat, nextTick, lastTick, lastInput := now, now, now, now
	for recent := 0; ; {
		for len(inputs) > 0 && !inputs[0].at.After(now) {
			p.give(inputs[0], now)
			inputs = inputs[1:]
			lastInput = now
			recent++
			nextTick = earliest(nextTick, now.Add(flood.Batch))
		}
		if !now.Before(nextBeat) {
			for _, node := range slices.Sorted(maps.Keys(p.beating)) {
				p.heartbeat(node, now)
			}
			p.replica.PollForeign(now)
			nextBeat = now.Add(time.Second)
		}
		if !now.Before(nextTick) {
			if err := ctx.Err(); err != nil {
				return err
			}
			if recent >= flood.Threshold && now.Sub(lastTick) < floodBatch {
				nextTick = now.Add(flood.Batch)
			} else {
				nextTick = latest(p.replica.Tick(now), now.Add(time.Millisecond))
				lastTick = now
			}
			recent = 0
		}

		nextInput := until.Add(2 * flood.Batch)
		if len(inputs) > 0 {
			nextInput = inputs[0].at
		} else if !now.Before(nextInput) {
			return nil
		}
		if now.Sub(lastInput) > idle && nextInput.Sub(now) > wakeUp {
			now = nextInput.Add(-wakeUp)
		} else {
			now = earliest(nextInput, earliest(nextBeat, nextTick))
		}
	}
}

func (p *player) give(in input, now time.Time) {
	b := p.beating[in.node]
	switch {
	case in.what == silence:
		delete(p.beating, in.node)
	case in.what == doubt:
		if b != nil {
			b.current = false
			p.heartbeat(in.node, now)
		}
	case in.event.Type == bus.Stopping:
		delete(p.beating, in.node)
		p.replica.Event(*in.event, true, now)
	default:
		if b == nil || b.bootID != in.event.BootID {
			b = &beat{bootID: in.event.BootID}
			p.beating[in.node] = b
			p.heartbeat(in.node, now)
		}
		b.current = true
		p.replica.Event(*in.event, true, now)
	}
}

func (p *player) heartbeat(node string, now time.Time) {
	b := p.beating[node]
	p.replica.Event(bus.Event{Type: bus.Heartbeat, Node: node, BootID: b.bootID}, b.current, now)
}

func earliest(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

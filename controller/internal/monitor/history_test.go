package monitor_test

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/replay"
)

// history is the stream of events, and the spools in which agents keep theirs while they cannot reach it.
type history struct {
	*simulation
	// released agents give no ages. skew is how far each one's wall clock is off.
	released bool
	skew     map[string]time.Duration

	boots  map[string]*boot
	cutOff map[string]bool
	spools map[string][]spooled
	stream []spooled
	// listening is false while no controller runs.
	listening bool
	diagnosed time.Time
}

type boot struct {
	id    string
	began time.Time
	seq   uint64
}

// spooled is an event, and when it happened or was stored.
type spooled struct {
	bus.Event
	at time.Time
}

const year = 365 * 24 * time.Hour

// keepHistory stores the agents' events from now on, and replays them when the controller
// would. No two clocks agree.
func keepHistory(s *simulation, released bool) *history {
	h := &history{
		simulation: s, released: released, skew: map[string]time.Duration{"pe1": year, "pe2": -30 * year, "pe3": -time.Minute},
		boots: map[string]*boot{}, cutOff: map[string]bool{}, spools: map[string][]spooled{}, listening: true, diagnosed: s.now,
	}
	s.deliver = h.publish
	s.every(200*ms, h.replayIfDue)
	return h
}

func (h *history) publish(e bus.Event, current bool) {
	b := h.boots[e.Node]
	if b == nil || b.id != e.BootID {
		b = &boot{id: e.BootID, began: h.now.Add(-ms)}
		h.boots[e.Node] = b
	}
	if e.Type != bus.Heartbeat {
		b.seq++
	}
	e.Seq, e.Time = b.seq, h.now.Add(h.skew[e.Node])
	if !h.released {
		e.Uptime = h.now.Sub(b.began).Milliseconds()
	}
	if !h.cutOff[e.Node] {
		h.receive(e, current)
	} else if e.Type != bus.Heartbeat {
		h.spools[e.Node] = append(h.spools[e.Node], spooled{e, h.now})
	}
}

func (h *history) receive(e bus.Event, current bool) {
	if e.Type != bus.Heartbeat {
		h.stream = append(h.stream, spooled{e, h.now})
	}
	if h.listening {
		h.monitor.Event(e, h.watch.Heard(&e, current, h.now), h.now)
		h.due = h.now
	}
}

// reconnect lets an agent back, which sends what it has spooled.
func (h *history) reconnect(node string) {
	for _, e := range h.spools[node] {
		if !h.released {
			e.Age = h.now.Sub(e.at).Milliseconds()
		}
		h.receive(e.Event, false)
	}
	h.cutOff[node] = false
	h.spools[node] = nil
	h.agents[node].known = false
}

// deliverOldFalls passes off an old heartbeat, and the spooled events before the first
// recovery, as current. That is what a paused controller finds in its sockets.
func (h *history) deliverOldFalls(node string) {
	spool := h.spools[node]
	falls := slices.IndexFunc(spool, func(e spooled) bool { return up(e.Session) })
	h.receive(bus.Event{Type: bus.Heartbeat, Node: node, BootID: spool[0].BootID, Seq: spool[0].Seq - 1, Uptime: spool[0].Uptime}, true)
	for _, e := range spool[:falls] {
		h.receive(e.Event, true)
	}
	h.spools[node] = spool[falls:]
}

// stopController leaves NATS running.
func (h *history) stopController() {
	h.listening = false
	h.monitor.StandBy()
}

func (h *history) startController() {
	h.listening = true
	h.restartController()
	h.watch.Miss(h.now)
}

func (h *history) replayIfDue() {
	if !h.listening || !h.watch.TakeDue(h.monitor.AllHeard(), h.now) {
		return
	}
	if h.replay() {
		h.diagnosed = h.now
	} else {
		h.watch.Miss(h.now)
	}
	h.watch.Replayed()
}

// replayAll replays the stream from its start.
func (h *history) replayAll() {
	h.diagnosed = h.stream[0].at
	h.replay()
}

func (h *history) replay() (settled bool) {
	present := h.monitor.Present()
	period, _, err := h.watch.Read(func(since time.Time, each func(*bus.Event, time.Time)) error {
		for _, e := range h.stream {
			if !e.at.Before(since) {
				each(&e.Event, e.at)
			}
		}
		return nil
	}, h.diagnosed, h.now)
	if err != nil {
		h.t.Fatal(err)
	}
	return h.monitor.Incidents().AdoptPast(must(replay.Run(h.t.Context(), present, period)), h.now)
}

package natsbus

import (
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	// answerWait is how long a new boot waits to be identified, when no other is heard.
	answerWait = 900 * time.Millisecond
	// takeoverAfter is the silence after which a boot gives way to one that cannot be identified.
	// With the wait for the next heartbeat it is below bus.SilentAfter, so a crash is no silence.
	takeoverAfter = 2 * time.Second
	// overlapProof is longer than the last heartbeats of a boot can trail those of its successor.
	overlapProof = 2 * time.Second
	// goneAfter is how long a duplicate must be silent while another agent of its name is heard.
	goneAfter = 5 * time.Second
	// identifyInterval spaces the questions about one node, unless a new boot raises one.
	identifyInterval = 2 * time.Second

	maxBoots = 16
	// maxHeld bounds the events that wait for a choice. A snapshot makes up for those beyond.
	maxHeld = 4096
)

// boots tells a restart of an agent from a second agent with its name. The first heartbeats of
// both look alike, so a new boot's events wait until the agent at the node's address has said
// which boot it is, or until the boot before has ended.
type boots struct {
	heard map[string]*boot
	// chosen is the boot whose events pass. streamed is that of the last stored event that passed.
	chosen   *boot
	streamed string
	held     []heldEvent

	// asked is when the last question was put, and asking says that it is not answered yet.
	asked  time.Time
	asking bool
	answer identification
}

// boot is one run of an agent, as its heartbeats show it.
type boot struct {
	id   string
	beat bus.Event // the last
	// since is the start of its present run of heartbeats, and last is when the last one came.
	since, last time.Time
	// disowned is when the agent at the node's address first turned out to be another boot.
	disowned time.Time
	// duplicate says that it has run beside the chosen boot, or beside the one at the address.
	duplicate bool
	ended     bool
}

type heldEvent struct {
	bus.Event
	came time.Time
}

// identification is what the agent at a node's address said. bootID is empty if it could not be asked.
type identification struct {
	bootID string
	asked  time.Time
}

func (b *boot) heardWithin(limit time.Duration, now time.Time) bool {
	return b != nil && !b.ended && now.Sub(b.last) < limit
}

// ignored reports whether it is known not to be the agent that the intent means.
func (b *boot) ignored() bool { return b != nil && b.duplicate && !b.disowned.IsZero() }

// take returns the events to pass on, now that e has come.
func (n *boots) take(e bus.Event, now time.Time) []bus.Event {
	if e.Type == bus.Heartbeat {
		return n.heartbeat(e, now)
	}
	b := n.heard[e.BootID]
	if b != nil && e.Type == bus.Stopping {
		b.ended = true
	}
	switch {
	case b.ignored():
		return nil
	case b != nil && b == n.chosen:
		n.streamed = e.BootID
		return []bus.Event{e}
	case n.chosen.heardWithin(bus.SilentAfter, now) && n.streamed == n.chosen.id:
		if len(n.held) < maxHeld {
			n.held = append(n.held, heldEvent{e, now})
		}
		return nil
	}
	// It is of a boot that came before the chosen one, or nothing speaks against it.
	passed := append(n.release(), e)
	n.streamed = e.BootID
	return passed
}

func (n *boots) heartbeat(e bus.Event, now time.Time) []bus.Event {
	b := n.bootOf(e.BootID)
	if now.Sub(b.last) >= bus.SilentAfter {
		b.since = now
	}
	b.beat, b.last = e, now
	n.compare(b, now)
	if b != n.chosen {
		return n.choose(b, now)
	}
	if b.ignored() {
		n.chosen = nil
		return nil
	}
	n.held = slices.DeleteFunc(n.held, func(h heldEvent) bool { return now.Sub(h.came) > goneAfter })
	return []bus.Event{e}
}

func (n *boots) bootOf(id string) *boot {
	if b := n.heard[id]; b != nil {
		return b
	}
	if n.heard == nil {
		n.heard = map[string]*boot{}
	}
	if len(n.heard) >= maxBoots {
		others := slices.DeleteFunc(slices.Collect(maps.Values(n.heard)), func(b *boot) bool { return b == n.chosen })
		delete(n.heard, slices.MinFunc(others, func(a, b *boot) int { return a.last.Compare(b.last) }).id)
	}
	n.heard[id] = &boot{id: id}
	return n.heard[id]
}

// compare finds what a heartbeat of b proves: that it is a duplicate, or that one has gone.
func (n *boots) compare(b *boot, now time.Time) {
	if b.ended {
		return
	}
	if !b.disowned.IsZero() && now.Sub(b.disowned) >= overlapProof {
		b.duplicate = true
	}
	if c := n.chosen; b != c && c.heardWithin(bus.SilentAfter, now) && c.last.Sub(later(b.since, c.since)) >= overlapProof {
		b.duplicate = true
	}
	for id, other := range n.heard {
		if other != n.chosen && now.Sub(later(other.last, b.since)) >= goneAfter {
			delete(n.heard, id)
		}
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// choose makes b the chosen boot if it is its turn, and returns what has waited for that.
func (n *boots) choose(b *boot, now time.Time) []bus.Event {
	if b.ended || b.id != n.answer.bootID && !n.succeedsUnidentified(b, now) {
		return nil
	}
	if before := n.chosen; before != nil && b.duplicate && before.heardWithin(takeoverAfter, now) {
		before.duplicate = true // They change places.
	}
	n.chosen, b.duplicate = b, false
	return append(n.release(), b.beat)
}

func (n *boots) succeedsUnidentified(b *boot, now time.Time) bool {
	silence := takeoverAfter
	if b.duplicate {
		silence = goneAfter
	}
	answered := !n.answer.asked.Before(b.since)
	return b.disowned.IsZero() && !n.chosen.heardWithin(silence, now) && (answered || now.Sub(b.since) >= answerWait)
}

func (n *boots) release() (events []bus.Event) {
	for _, h := range n.held {
		if b := n.heard[h.BootID]; b == nil || !b.duplicate {
			events = append(events, h.Event)
			n.streamed = h.BootID
		}
	}
	n.held = nil
	return events
}

// shouldIdentify reports whether to ask the agent at the node's address for its boot id now.
// identified must then follow.
func (n *boots) shouldIdentify(now time.Time) bool {
	if n.asking {
		return false
	}
	for _, b := range n.heard {
		unsettled := b != n.chosen || !b.disowned.IsZero()
		if unsettled && b.heardWithin(bus.SilentAfter, now) && (b.since.After(n.asked) || now.Sub(n.asked) >= identifyInterval) {
			n.asked, n.asking = now, true
			return true
		}
	}
	return false
}

// identified takes the answer, and returns the events that have waited for it.
func (n *boots) identified(bootID string, now time.Time) (events []bus.Event) {
	n.answer, n.asking = identification{bootID, n.asked}, false
	for _, b := range n.heard {
		switch {
		case b.id == bootID:
			b.disowned = time.Time{}
		case bootID != "" && b.disowned.IsZero() && !b.since.After(n.asked):
			b.disowned = now
		}
	}
	for _, b := range n.heard {
		if b != n.chosen && b.heardWithin(bus.SilentAfter, now) {
			events = append(events, n.choose(b, now)...)
		}
	}
	return events
}

// duplicates returns the boots that run beside the node's own agent.
func (n *boots) duplicates() (found []*boot) {
	for _, b := range n.heard {
		if b.duplicate && !b.ended {
			found = append(found, b)
		}
	}
	return found
}

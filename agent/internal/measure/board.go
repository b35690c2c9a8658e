// Package measure holds the latest numbers of each session end, between those who measure and
// those who publish or show them.
package measure

import (
	"maps"
	"sync"

	"github.com/pathpulse/pathpulse/bus"
)

// turns is over how many calls of Take the ends without news are spread. At one call in each
// bus.MeasurementPeriod, a few may be late or missed within bus.MeasurementRefresh.
const turns = 25

// schedule has a bit for each of the next calls of Take, the lowest for the first.
type schedule uint8

// repeats are when an end is returned if it is new, or may be to a controller. That can place its
// numbers only once it has joined the session to a path, and the first give it only a start to count from.
const repeats schedule = 1<<2 | 1<<7

func (s schedule) next() bool { return s&1 != 0 }

type key struct {
	kind bus.Kind
	name string
}

// blank returns what an end has that measures nothing.
func (k key) blank() bus.Measurement {
	return bus.Measurement{Kind: k.kind, Name: k.name, RoundTrip: k.kind == bus.SBFDInitiator || k.kind == bus.Loop}
}

type end struct {
	bus.Measurement
	// told is the delay that Take last returned.
	told bus.Delay
	// turn is when Take returns it without news.
	turn      int
	repeating schedule
}

// Board is safe for concurrent use, and a nil one takes and has nothing. It has a lock, so the
// packet loop never calls it: the loop keeps counters, and a collector reads them.
type Board struct {
	mu         sync.Mutex
	collectors []func()
	ends       map[key]*end
	news       map[*end]bool
	byTurn     [turns]map[*end]bool
	// young has the ends with repeats of their own to come, and repeating is for all.
	young     map[*end]bool
	repeating schedule
	// added counts the ends that there ever were, and turn is that of the next Take.
	added, turn int
}

// NewBoard returns an empty one.
func NewBoard() *Board {
	b := &Board{ends: map[key]*end{}, news: map[*end]bool{}, young: map[*end]bool{}}
	for i := range b.byTurn {
		b.byTurn[i] = map[*end]bool{}
	}
	return b
}

// OnCollect has a function called before the numbers are published or shown, so that it can set
// fresh ones. It is called with no lock held, perhaps from several goroutines at once.
func (b *Board) OnCollect(collect func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.collectors = append(b.collectors, collect)
}

// Collect calls the functions that OnCollect was given.
func (b *Board) Collect() {
	b.mu.Lock()
	collectors := b.collectors
	b.mu.Unlock()
	for _, collect := range collectors {
		collect()
	}
}

// SetLoss sets the counts of an end. Zero says that it no longer counts.
func (b *Board) SetLoss(kind bus.Kind, name string, loss bus.Loss) {
	b.set(key{kind, name}, loss == bus.Loss{}, func(e *end) bool {
		before := e.Loss
		before.Received = loss.Received // More packets that arrived are no news.
		e.Loss = loss
		return before != loss
	})
}

// SetDelay sets what an end's probes have found. Zero says that it has no answers.
func (b *Board) SetDelay(kind bus.Kind, name string, delay bus.Delay) {
	b.set(key{kind, name}, delay == bus.Delay{}, func(e *end) bool {
		e.Delay = delay
		return delayMoved(e.told, delay)
	})
}

// SetSize sets what an end's last trial has found. Zero says that it has no result.
func (b *Board) SetSize(kind bus.Kind, name string, size bus.Size) {
	b.set(key{kind, name}, size == bus.Size{}, func(e *end) bool {
		before := e.Size
		e.Size = size
		return before != size
	})
}

// set makes a change that reports whether it is news. One that only clears adds no end.
func (b *Board) set(k key, clears bool, change func(*end) bool) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	e := b.ends[k]
	if e == nil {
		if clears {
			return
		}
		e = &end{Measurement: k.blank(), turn: b.added % turns, repeating: repeats}
		b.added++
		b.ends[k] = e
		b.young[e] = true
		b.byTurn[e.turn][e] = true
	}
	if change(e) {
		b.news[e] = true
	}
}

// Remove forgets an end. The control plane calls it for each session that goes, and nothing
// may be set for that one afterwards.
func (b *Board) Remove(kind bus.Kind, name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.ends[key{kind, name}]; e != nil {
		b.remove(e)
	}
}

func (b *Board) remove(e *end) {
	delete(b.ends, key{e.Kind, e.Name})
	delete(b.news, e)
	delete(b.young, e)
	delete(b.byTurn[e.turn], e)
}

// Get returns the numbers of an end, which are zero if it has none.
func (b *Board) Get(kind bus.Kind, name string) bus.Measurement {
	if b == nil {
		return bus.Measurement{}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.ends[key{kind, name}]; e != nil {
		return e.Measurement
	}
	return bus.Measurement{}
}

// Repeat has Take return every end soon, and again a little later.
func (b *Board) Repeat() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.repeating = repeats
}

// Take returns the ends that have news, and those whose turn it is. It also reports whether
// anything is measured.
func (b *Board) Take() (ends []bus.Measurement, measuring bool) {
	b.Collect()
	b.mu.Lock()
	defer b.mu.Unlock()
	measuring = len(b.ends) > 0
	due := b.news
	b.news = map[*end]bool{}
	for turn, waiting := range b.byTurn {
		if turn == b.turn || b.repeating.next() {
			maps.Copy(due, waiting)
		}
	}
	b.turn = (b.turn + 1) % turns
	b.repeating >>= 1
	for e := range b.young {
		if e.repeating.next() {
			due[e] = true
		}
		if e.repeating >>= 1; e.repeating == 0 {
			delete(b.young, e)
		}
	}

	ends = make([]bus.Measurement, 0, len(due))
	for e := range due {
		e.told = e.Delay
		ends = append(ends, e.Measurement)
		if e.Measurement == (key{e.Kind, e.Name}).blank() {
			b.remove(e)
		}
	}
	return ends, measuring
}

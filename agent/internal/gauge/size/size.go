// Package size finds the largest packet that a path delivers. It has no I/O and no clock.
//
// A packet that arrives proves its size. That one does not arrive proves nothing, so each size is
// sent among packets of a size that is known to fit, in random order. Loss that is blind to size
// cannot tell the two apart, however it comes: at random, in bursts, by a policer or by a cut. The
// chance that it spares only the smaller ones is therefore known exactly.
package size

import (
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
)

// Line sends packets along one path. Sizes are as in bus.Size.
type Line interface {
	// Send sends a packet of each size, in order, and says which of them arrived. It need not wait
	// for the others once the largest has.
	Send(sizes []int) (arrived []bool, err error)
	Limits
}

// Limits is what a path's interfaces and routers say that they take.
type Limits interface {
	// Ask asks the routers on the way for their MTUs. It reports whether all have answered.
	Ask() (complete bool, err error)
	// Limit returns the largest size that every interface and router has said it takes. It may fall
	// with each Send or Ask.
	Limit() int
}

// ErrUnsure is the end of a trial in which too little arrived to tell anything.
var ErrUnsure = errors.New("too few packets arrive to tell whether their size matters")

// The chances at which loss may be mistaken for a limit of size.
const (
	// holeDoubt is for the verdict that there is a hole, and edgeDoubt for where it begins.
	holeDoubt = 1e-9
	edgeDoubt = 1e-6
	// stepDoubt is for a step of the search, whose mistakes show when the edge is checked.
	stepDoubt = 0.02
)

const (
	// pairs is how many packets of each of the two sizes a round has.
	pairs = 4
	// mostRounds bounds a trial, and mostSilent the rounds in a row of which nothing arrives.
	mostRounds = 150
	mostSilent = 3
	// asks is how often routers that stay silent are asked.
	asks = 3
)

// Trial is one trial of a path.
type Trial struct {
	Line Line
	// Least is the smallest packet that the Line can send.
	Least int
	// Step is 4 if the far end may ignore packets that are not whole words, and else 1. Such
	// packets are then sent only to find the last bytes of a hole's edge.
	Step int
	// Last is what the path's last trial found, and Hint the Largest of some hole nearby. Either may be zero.
	Last bus.Size
	Hint int
	// Shuffle is rand.Shuffle, unless it is set.
	Shuffle func(n int, swap func(i, j int))

	// largest is the largest that has arrived.
	largest        int
	rounds, silent int
}

// Run returns what the path carries. On a sound path that takes one packet.
func (t *Trial) Run() (bus.Size, error) {
	if t.Shuffle == nil {
		t.Shuffle = rand.Shuffle
	}
	if err := t.run(); err != nil {
		return bus.Size{}, err
	}
	full := t.full()
	return bus.Size{Expected: uint32(full), Largest: uint32(min(t.largest, full))}, nil
}

// full is the size that must arrive.
func (t *Trial) full() int { return t.wholeWords(t.Line.Limit()) }

func (t *Trial) wholeWords(size int) int { return size / t.Step * t.Step }

func (t *Trial) fits() bool { return t.largest >= t.full() }

func (t *Trial) run() error {
	if t.Line.Limit() < t.Least {
		return ErrUnsure
	}
	if was := int(t.Last.Largest); was < int(t.Last.Expected) && was < t.full() {
		if _, err := t.send(slices.Compact([]int{was, was + 1, t.wholeWords(was) + t.Step, t.full()})...); err != nil || t.fits() {
			return err
		}
		if t.largest == was {
			_, err := t.Line.Ask() // The hole is as it was, but a router may now own up to it.
			return err
		}
	}
	if err := t.begin(); err != nil || t.fits() {
		return err
	}
	if err := t.ask(); err != nil {
		return err
	}
	for !t.fits() {
		found, err := t.findHole()
		if err != nil {
			return err
		}
		if found {
			return t.ask() // A lost reply must not make a hole of an honest MTU.
		}
	}
	return nil
}

// begin returns once the full size has arrived, or something else has.
func (t *Trial) begin() error {
	_, err := t.send(t.full())
	for err == nil && t.largest == 0 {
		_, err = t.send(t.full(), t.Least)
	}
	return err
}

func (t *Trial) ask() error {
	for range asks {
		if complete, err := t.Line.Ask(); complete || err != nil {
			return err
		}
	}
	return nil
}

// findHole reports whether there is one, just above the largest that has arrived. If not, a larger
// one has arrived meanwhile, or the limit has fallen.
func (t *Trial) findHole() (bool, error) {
	full := t.full()
	if dropped, err := t.isDropped(full, holeDoubt); !dropped {
		return false, err
	}
	for tooLarge := full; tooLarge > t.largest+1; {
		next := t.between(tooLarge)
		dropped, err := t.isDropped(next, stepDoubt)
		if err != nil || t.full() != full {
			return false, err
		}
		if dropped {
			tooLarge = next
		}
	}
	// Bit errors and full queues also favour small packets, but not by one byte.
	return t.isDropped(t.largest+1, edgeDoubt)
}

// between picks the next size of the search, which keeps to whole words while it can.
func (t *Trial) between(tooLarge int) int {
	middle := (t.largest + tooLarge) / 2
	for _, guess := range []int{int(t.Last.Largest), t.Hint, middle} {
		for _, size := range []int{t.wholeWords(guess), t.wholeWords(guess) + t.Step, guess, guess + 1} {
			if t.largest < size && size < tooLarge {
				return size
			}
		}
	}
	return middle
}

// isDropped reports whether a size never arrives, up to some doubt. It is false if the size is
// beyond the limit by now.
func (t *Trial) isDropped(size int, doubt float64) (bool, error) {
	for chance := 1.0; size <= t.Line.Limit() && size > t.largest; {
		if chance <= doubt {
			return true, nil
		}
		sizes := slices.Repeat([]int{t.largest, size}, pairs)
		t.Shuffle(len(sizes), func(i, j int) { sizes[i], sizes[j] = sizes[j], sizes[i] })
		arrivals, err := t.send(sizes...)
		if err != nil {
			return false, err
		}
		for i := range min(arrivals, pairs) { // This is the chance that each arrival is one of the smaller.
			chance *= float64(pairs-i) / float64(2*pairs-i)
		}
	}
	return false, nil
}

// send sends a round, and returns how many of it arrived.
func (t *Trial) send(sizes ...int) (arrivals int, err error) {
	if t.rounds == mostRounds || t.silent == mostSilent {
		return 0, ErrUnsure
	}
	arrived, err := t.Line.Send(sizes)
	for i := range arrived {
		if arrived[i] {
			arrivals++
			t.largest = max(t.largest, sizes[i])
		}
	}
	t.rounds++
	t.silent++
	if arrivals > 0 {
		t.silent = 0
	}
	return arrivals, err
}

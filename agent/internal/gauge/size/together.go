package size

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
)

// Tail is the trial of one tail of a tree. It needs no Line.
type Tail struct {
	Trial
	Limits
}

// Round is what a Line's Send returns.
type Round struct {
	Arrived []bool
	Err     error
}

// Result is what a Trial's Run returns.
type Result struct {
	Size bus.Size
	Err  error
}

// Together runs the trials of a tree's tails in step, so that those which ask for the same sizes
// share the packets. Tails behind one hole do so throughout. Send returns a Round for each of the
// trials that it is given the indices of.
func Together(trials []Tail, send func(trials, sizes []int) []Round) []Result {
	results, wishes := make([]Result, len(trials)), make(chan wish)
	for i, trial := range trials {
		trial.Line = &sharedLine{Limits: trial.Limits, trial: i, wishes: wishes}
		go func() {
			results[i].Size, results[i].Err = trial.Run()
			wishes <- wish{}
		}()
	}
	for running := len(trials); running > 0; {
		var waiting []wish
		for len(waiting) < running {
			if w := <-wishes; w.sizes == nil {
				running--
			} else {
				waiting = append(waiting, w)
			}
		}
		for _, alike := range bySizes(waiting) {
			grant(alike, send)
		}
	}
	return results
}

// wish is a round that a trial waits for. One without sizes says that a trial has ended.
type wish struct {
	trial int
	sizes []int
	round chan Round
}

type sharedLine struct {
	Limits
	trial  int
	wishes chan<- wish
}

func (l *sharedLine) Send(sizes []int) ([]bool, error) {
	w := wish{l.trial, sizes, make(chan Round, 1)}
	l.wishes <- w
	round := <-w.round
	return round.Arrived, round.Err
}

// bySizes gathers the wishes that differ only in their order.
func bySizes(wishes []wish) [][]wish {
	alike := map[[2 * pairs]int][]wish{}
	for _, w := range wishes {
		var sorted [2 * pairs]int // No round is longer.
		copy(sorted[:], slices.Sorted(slices.Values(w.sizes)))
		alike[sorted] = append(alike[sorted], w)
	}
	return slices.Collect(maps.Values(alike))
}

// grant sends one round for them all, in the order of the first. That is as random as any.
func grant(alike []wish, send func(trials, sizes []int) []Round) {
	sent, trials := alike[0].sizes, make([]int, len(alike))
	for i, w := range alike {
		trials[i] = w.trial
	}
	for i, round := range send(trials, sent) {
		arrivals := map[int]int{}
		for at, arrived := range round.Arrived {
			if arrived {
				arrivals[sent[at]]++
			}
		}
		w := alike[i]
		round.Arrived = make([]bool, len(w.sizes))
		for at, size := range w.sizes {
			round.Arrived[at] = arrivals[size] > 0
			arrivals[size]--
		}
		w.round <- round
	}
}

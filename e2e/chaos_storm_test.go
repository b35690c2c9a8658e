//go:build linux

package e2e

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

// survivors are never killed in a storm, so that a leak in them would show.
var survivors = []string{"controller1", "a", "b", "c"}

// storm is the random part of a round. It follows from the seed alone.
type storm struct {
	blows []blow
	// lost is an agent that is cut off from before the storm until lostUntil.
	lost      string
	lostUntil time.Duration
}

type blow struct {
	harm
	target      string
	from, until time.Duration
}

// drawStorm has every harm hit every kind of process once. The first storm is short and
// dense. In later ones a fault may outlast an agent's lease and NATS's longest timers.
//
// The agents a and b are only ever cut off, and their link is never cut. So however
// much goes wrong at once, nothing excuses a fall of the sessions between them.
func drawStorm(random *rand.Rand, round int) (s storm) {
	const shortest = 500 * time.Millisecond
	between := func(least, most time.Duration) time.Duration {
		return least + time.Duration(random.Int64N(int64(most-least)))
	}
	length := 12 * time.Second
	if round > 0 {
		length = between(length, 3*length)
	}
	shuffled := func(names ...string) []string {
		names = slices.Clone(names)
		random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
		return names
	}
	add := func(h harm, target string) {
		lasts := between(shortest, length/2)
		from := between(0, length-lasts)
		s.blows = append(s.blows, blow{h, target, from, from + lasts})
	}
	for _, names := range [][]string{controllers, natsNodes} {
		names = shuffled(names...)
		if slices.Contains(survivors, names[0]) {
			names[0], names[1] = names[1], names[0]
		}
		add(kill, names[0])
		add(pause, names[1])
		add(isolate, names[2])
	}
	mortal, unheard, links := shuffled("d", "e"), shuffled(routers...), shuffled("b-c", "c-d", "d-e")
	add(kill, mortal[0])
	add(pause, shuffled("c", mortal[1])[0])
	add(isolate, unheard[0])
	add(cut, links[0])
	add(cut, links[1])
	s.lost, s.lostUntil = unheard[1], between(0, length)
	return s
}

// weather carries out a storm, while each controller is sent one commit after another.
func (c *chaos) weather(s storm, rejoin func()) {
	type step struct {
		at time.Duration
		do func()
	}
	steps := []step{{s.lostUntil, rejoin}}
	for _, b := range s.blows {
		var mend func()
		steps = append(steps, step{b.from, func() { mend = c.inflict(b.harm, b.target) }}, step{b.until, func() { mend() }})
	}
	slices.SortFunc(steps, func(a, b step) int { return cmp.Compare(a.at, b.at) })

	c.ledger.note("the storm begins")
	defer c.beside(controllers, c.keepCommitting)()
	began := time.Now()
	for _, step := range steps {
		time.Sleep(step.at - time.Since(began))
		step.do()
	}
}

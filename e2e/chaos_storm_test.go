//go:build linux

package e2e

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// survivors are never killed after the first round, so that a leak in them would show.
var survivors = []string{"controller1", "a", "b", "c"}

// survivors returns those that this lab has.
func (c *chaos) survivors() []string {
	return slices.DeleteFunc(slices.Clone(survivors), func(host string) bool { return !slices.Contains(c.servers(), host) })
}

// storm is the random part of a round. It follows from the seed alone.
type storm struct {
	blows      []blow
	dismissals []dismissal
	// lost is an agent that is cut off from before the storm until lostUntil.
	lost      string
	lostUntil time.Duration
}

type blow struct {
	harm
	target      string
	from, until time.Duration
}

// dismissal is a moment at which a leaver loses their access, by commands on a controller.
type dismissal struct {
	*leaver
	controller string
	at         time.Duration
}

// drawStorm has every harm hit every kind of process once. The first storm is short and
// dense. In later ones a fault may outlast an agent's lease and NATS's longest timers.
//
// The agents a and b are only ever cut off, and their link is never cut. So however
// much goes wrong at once, nothing excuses a fall of the sessions between them.
func drawStorm(random *rand.Rand, round int) (s storm) {
	const shortest = 500 * time.Millisecond
	length := 12 * time.Second
	if round > 0 {
		length = between(random, length, 3*length)
	}
	shuffled := func(names ...string) []string {
		names = slices.Clone(names)
		random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
		return names
	}
	add := func(h harm, target string) {
		lasts := between(random, shortest, length/2)
		from := between(random, 0, length-lasts)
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
	s.lost, s.lostUntil = unheard[1], between(random, 0, length)
	// Each controller has a dismissal, in the course of a blow to itself or to another.
	for i, controller := range shuffled(controllers...) {
		s.dismissals = append(s.dismissals, dismissal{controller: controller, at: between(random, s.blows[i].from, s.blows[i].until)})
	}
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
	var dismissing sync.WaitGroup // A command may wait long for its cluster.
	defer dismissing.Wait()
	for _, d := range s.dismissals {
		steps = append(steps, step{d.at, func() { dismissing.Go(func() { c.dismiss(d.leaver, d.controller) }) }})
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

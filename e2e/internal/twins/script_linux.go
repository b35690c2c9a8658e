package twins

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// mostAtOnce limits the faults that overlap, so that a new one still finds sessions to break.
const mostAtOnce = 3

// firstID leaves the lower preferences to the network's own rules.
const firstID = 10

// step does or undoes a fault.
type step struct {
	fault  *fault
	undoes bool
	// inForce are the faults that remain after it.
	inForce []*fault
}

func (s step) commands() string {
	if s.undoes {
		return s.fault.undo
	}
	return s.fault.do
}

func (s step) String() string {
	name := s.fault.sort
	if s.undoes {
		name = "undo " + name
	}
	return fmt.Sprintf("at %v, %s: %s", s.fault.router, name, s.commands())
}

// script is a list of steps in the making.
type script struct {
	steps   []step
	inForce []*fault
}

// drawScript has a fault of each sort in turn, and undoes them all in a random order.
func drawScript(random *rand.Rand, sorts []string) []step {
	var s script
	for i, sort := range sorts {
		d := draw{random: random, id: firstID + i}
		d.router = oneOf(d, routers...)
		d.family = oneOf(d, families...)
		next := faultSorts[sort](d)
		next.sort = sort
		next.router = d.router

		for len(s.inForce) > random.IntN(mostAtOnce) {
			s.undo(oneOf(d, s.inForce...))
		}
		for _, earlier := range s.inForce {
			if earlier.conflictsWith(&next) {
				s.undo(earlier)
			}
		}
		s.do(&next)
	}
	for len(s.inForce) > 0 {
		s.undo(s.inForce[random.IntN(len(s.inForce))])
	}
	return s.steps
}

func (s *script) do(f *fault) {
	if f.undo != "" {
		s.inForce = append(slices.Clone(s.inForce), f)
	}
	s.steps = append(s.steps, step{fault: f, inForce: s.inForce})
}

func (s *script) undo(f *fault) {
	s.inForce = slices.DeleteFunc(slices.Clone(s.inForce), func(other *fault) bool { return other == f })
	s.steps = append(s.steps, step{fault: f, undoes: true, inForce: s.inForce})
}

func (f *fault) conflictsWith(other *fault) bool {
	return slices.ContainsFunc(f.claims, func(claim string) bool { return slices.Contains(other.claims, claim) })
}

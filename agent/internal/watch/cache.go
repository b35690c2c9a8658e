package watch

import (
	"maps"
	"slices"
)

// leastSweep is the size from which a cache drops the answers that nobody depends on.
const leastSweep = 4096

// Cache keeps the answers to one sort of question. Each answer is a fact.
type Cache[Q comparable, A any] struct {
	Tracker *Tracker
	// Ask finds an answer. It is given the last one, or the zero value. It must not read facts.
	Ask  func(question Q, last A) A
	Same func(a, b A) bool
	// Added and Dropped, if set, are told which questions the cache holds.
	Added, Dropped func(Q)

	answers map[Q]*answer[A]
	sweepAt int
}

type answer[A any] struct {
	Fact
	value A
}

// Equal is a Cache's Same for answers that can be compared.
func Equal[A comparable](a, b A) bool { return a == b }

// Get returns the answer to a question, and notes that it has been read.
func (c *Cache[Q, A]) Get(question Q) A {
	a := c.answers[question]
	if a == nil {
		c.makeRoom()
		a = new(answer[A])
		a.value = c.Ask(question, a.value)
		c.answers[question] = a
		if c.Added != nil {
			c.Added(question)
		}
	}
	c.Tracker.Read(&a.Fact)
	return a.value
}

// makeRoom bounds the cache, since packets from outside choose some of its questions.
func (c *Cache[Q, A]) makeRoom() {
	if c.answers == nil {
		c.answers = make(map[Q]*answer[A])
	}
	if len(c.answers) < max(c.sweepAt, leastSweep) {
		return
	}
	for question, a := range c.answers {
		if !a.Watched() {
			c.drop(question)
		}
	}
	c.sweepAt = 2 * len(c.answers)
}

func (c *Cache[Q, A]) drop(question Q) {
	delete(c.answers, question)
	if c.Dropped != nil {
		c.Dropped(question)
	}
}

// Recheck follows a change that may bear on a question. If anyone depends on the answer, it
// asks again, and they are due if the answer differs.
func (c *Cache[Q, A]) Recheck(question Q) {
	a := c.answers[question]
	if a == nil {
		return
	}
	if !a.Watched() {
		c.drop(question)
		return
	}
	last := a.value
	a.value = c.Ask(question, last)
	if !c.Same(last, a.value) {
		c.Tracker.Change(&a.Fact)
	}
}

// RecheckIf is Recheck for each question whose answer is in doubt.
func (c *Cache[Q, A]) RecheckIf(inDoubt func(A) bool) {
	for question, a := range c.answers {
		if inDoubt(a.value) {
			c.Recheck(question)
		}
	}
}

// RecheckAll is Recheck for every question.
func (c *Cache[Q, A]) RecheckAll() { c.RecheckIf(func(A) bool { return true }) }

// Questions returns those that the cache holds.
func (c *Cache[Q, A]) Questions() []Q { return slices.Collect(maps.Keys(c.answers)) }

package budget

import (
	"runtime/debug"

	"github.com/pathpulse/pathpulse/internal/host/reclaim"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// largeStep is the size of a step that is worth a collection beforehand.
const largeStep = 32 * MiB

// room says where a step may go.
type room int

const (
	inShare room = iota
	inShareOrOversize
	inOversize
)

// Claim is the memory that one request, reply or subscription holds. It never waits for
// more: claims that each hold a part would wait for one another. It is safe for concurrent
// use, and its errors are of type *Refusal.
type Claim struct {
	budget *Budget
	user   pki.Peer
	// held is guarded by the mutex of the budget's memory.
	held int
}

// Claim returns a claim that holds nothing yet.
func (b *Budget) Claim(user pki.Peer) *Claim { return &Claim{budget: b, user: user} }

// Another returns a new claim of the same user.
func (c *Claim) Another() *Claim { return c.budget.Claim(c.user) }

// Take adds n bytes, if the user's share has room.
func (c *Claim) Take(n int) error { return c.take(n, inShare) }

// Stretch is Take, but that the claim may become its group's oversize one.
func (c *Claim) Stretch(n int) error { return c.stretch(n, inShareOrOversize) }

// StretchAlone is Stretch, but that a large step is oversize even if the share has room. It is for
// commits, which are made one at a time, so a second large one would only hold memory while it waits.
func (c *Claim) StretchAlone(n int) error {
	if n >= largeStep {
		return c.stretch(n, inOversize)
	}
	return c.Stretch(n)
}

func (c *Claim) stretch(n int, where room) error {
	err := c.take(n, where)
	if err == nil && n >= largeStep {
		// Otherwise the garbage of the last such request would lie beneath this one, and so
		// would the free pages that are too scattered to hold it.
		debug.FreeOSMemory()
	}
	return err
}

// Try is Take for a caller that can do without, so it is not counted as a refusal.
func (c *Claim) Try(n int) bool {
	pool := c.budget.memory
	pool.mu.Lock()
	defer pool.mu.Unlock()
	fits := !c.isOversize() && pool.fits(c.user, n)
	if fits {
		c.add(n)
	}
	return fits
}

func (c *Claim) take(n int, where room) error {
	pool := c.budget.memory
	pool.mu.Lock()
	defer pool.mu.Unlock()
	oversize := &c.budget.oversize[GroupOf(c.user)]
	switch {
	case !c.isOversize() && where != inOversize && pool.fits(c.user, n):
	case !c.isOversize() && where == inOversize && *oversize != nil:
		return pool.refuse(c.user, pool.held[c.user], n, min(largeStep, pool.limit(c.user)))
	case !c.isOversize() && (where == inShare || *oversize != nil):
		return pool.refuse(c.user, pool.held[c.user], n, pool.limit(c.user))
	case n > Oversize-c.held:
		return pool.refuse(c.user, c.held, n, Oversize)
	case !c.isOversize():
		pool.add(c.user, -c.held)
		*oversize = c
	}
	c.add(n)
	return nil
}

// Settle makes the claim n bytes, whether or not there is room. It is for giving
// back, and for the reply to a commit, which it is too late to refuse.
func (c *Claim) Settle(n int) {
	pool := c.budget.memory
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if c.isOversize() && (n == 0 || pool.fits(c.user, n)) {
		c.budget.oversize[GroupOf(c.user)] = nil
		pool.add(c.user, c.held)
	}
	c.add(n - c.held)
}

// Return gives back n bytes.
func (c *Claim) Return(n int) {
	c.budget.memory.mu.Lock()
	defer c.budget.memory.mu.Unlock()
	c.add(-min(n, c.held))
}

// Release gives back all that is held. The claim can be used again.
func (c *Claim) Release() { c.Settle(0) }

// Oversize reports whether this is its group's oversize claim.
func (c *Claim) Oversize() bool {
	c.budget.memory.mu.Lock()
	defer c.budget.memory.mu.Unlock()
	return c.isOversize()
}

func (c *Claim) isOversize() bool { return c.budget.oversize[GroupOf(c.user)] == c }

func (c *Claim) add(n int) {
	c.held += n
	reclaim.Held(n)
	if !c.isOversize() {
		c.budget.memory.add(c.user, n)
	}
}

// Held returns the bytes that all clients hold.
func (b *Budget) Held() (total int) {
	b.memory.mu.Lock()
	defer b.memory.mu.Unlock()
	for group := range groups {
		total += b.heldBy(group)
	}
	return total
}

func (b *Budget) heldBy(group Group) int {
	if oversize := b.oversize[group]; oversize != nil {
		return b.memory.used[group] + oversize.held
	}
	return b.memory.used[group]
}

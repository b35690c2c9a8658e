// Package poller decides when the heads of an agent ask their tails whether they are there, and
// when a tail has stopped answering. It has no I/O, clock or lock.
//
// Each head asks all of its tails at intervals, by a multipoint Poll (RFC 8563 §6.9), and by LSP Ping
// (RFC 6425) for those that answer no Poll. A tail that misses a question is asked again and again.
// It is silent once its time is up and it has missed more questions in a row than packet loss
// explains. So a head that is slow to ask, or cannot listen, is late with a verdict and never wrong.
package poller

import (
	"net/netip"
	"slices"
	"time"
)

// Tick is how often Poller.Tick is to be called.
const Tick = 50 * time.Millisecond

// leastSpread is the shortest time over which tails spread their answers.
const leastSpread = 200 * time.Millisecond

// Limits are for all heads together, and in packets per second.
type Limits struct {
	// PingRate bounds the echo requests, and the multipoint Polls that are repeats. Each of those
	// reaches every tail of its tree, whoever it is meant for.
	PingRate int
	// AnswerRate bounds the answers that are asked for.
	AnswerRate int
}

// Spread returns the time over which some tails are to spread their answers to one question.
func (l Limits) Spread(tails int) time.Duration {
	const step = 100 * time.Millisecond // Each change is announced to the tails, so there are few.
	needed := time.Duration(tails) * time.Second / time.Duration(l.AnswerRate)
	return max(leastSpread, (needed + step - 1).Truncate(step))
}

// Poller has the trees of all heads.
type Poller struct {
	limits Limits
	trees  []*Tree
	sites  map[netip.Addr]*site
	// first is the index of the tree that has the first turn in the next tick.
	first int
	// added counts the trees so far, to give each another place in the round.
	added int

	pings, answers budget
}

// site is a router, as the tail of any number of trees.
type site struct {
	tails   int
	heardAt time.Time
	// misses counts the questions, in all trees, that it has missed since heardAt.
	misses int
	// lossyUntil is some time after it last missed a question and then answered another.
	lossyUntil time.Time
}

// budget is what may still be sent. A question that asks for more leaves a debt.
type budget struct{ left float64 }

// refill saves nothing up, so that a quiet time is not followed by a burst.
func (b *budget) refill(perSecond int) {
	perTick := float64(perSecond) * Tick.Seconds()
	b.left = min(b.left+perTick, perTick)
}

func (b *budget) spent() bool { return b.left <= 0 }

// New returns a Poller, which needs its limits set before it is used.
func New() *Poller { return &Poller{sites: make(map[netip.Addr]*site)} }

// SetLimits may be called at any time.
func (p *Poller) SetLimits(limits Limits) { p.limits = limits }

// Idle reports whether there is no tree, and so no need for ticks.
func (p *Poller) Idle() bool { return len(p.trees) == 0 }

// Add starts asking the tails of a head.
func (p *Poller) Add(now time.Time, head Head, config Config) *Tree {
	t := &Tree{poller: p, head: head, byAddress: make(map[netip.Addr]*tail)}
	t.Configure(now, config)
	t.nextRound = now.Add(time.Duration(p.added) * Tick % t.period())
	p.added++
	p.trees = append(p.trees, t)
	return t
}

// Remove ends the asking. The head is told of no change.
func (p *Poller) Remove(t *Tree) {
	for _, tail := range t.tails {
		p.leaveSite(tail)
	}
	p.trees = slices.DeleteFunc(p.trees, func(other *Tree) bool { return other == t })
}

func (p *Poller) joinSite(address netip.Addr) *site {
	if p.sites[address] == nil {
		p.sites[address] = new(site)
	}
	p.sites[address].tails++
	return p.sites[address]
}

func (p *Poller) leaveSite(t *tail) {
	t.site.tails--
	if t.site.tails == 0 {
		delete(p.sites, t.address)
	}
}

// Disregard follows a stall or an overflow of the agent's own. The answers to the questions that
// are open may have been lost here, so no tail misses those.
func (p *Poller) Disregard() {
	for _, t := range p.trees {
		t.open = nil
	}
}

// Tick reaches the verdicts that are due, and asks what the limits allow.
func (p *Poller) Tick(now time.Time) {
	p.pings.refill(p.limits.PingRate)
	p.answers.refill(p.limits.AnswerRate)
	for _, t := range p.trees {
		t.countMisses(now)
		t.judge(now)
	}

	start, foundFirst := p.first, false
	for i := range p.trees {
		at := (start + i) % len(p.trees)
		turn := turn{Tree: p.trees[at], now: now}
		turn.ask()
		if turn.refused && !turn.sent && !foundFirst {
			p.first, foundFirst = at, true
		}
	}
}

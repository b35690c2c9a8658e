package engine

import (
	"iter"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Change is a new report on a session.
type Change struct {
	Discriminator bfd.Discriminator
	Report        Report
	At            time.Time
	// Tail, if its address is set, is news of a head's tail, and the report is
	// unchanged.
	Tail fsm.TailNews
	// Memo is set when the kernel has been given a new routine.
	Memo *Memo
}

// pageChanges fills one of the allocator's size classes.
const pageChanges = 43

type page struct {
	changes [pageChanges]Change
	n       int
	next    *page
}

// outbox carries changes from the loop to their reader. It keeps room for a change of every
// session, since all may fall at once, and the page faults of fresh memory would then cost
// the loop more than the falls do.
type outbox struct {
	ready chan struct{}
	// fresh is the loop's own, and has the changes that it has yet to hand over.
	fresh page

	mu          sync.Mutex
	first, last *page
	spare       *page
	// pages counts all there are, and sessions those that room is kept for.
	pages, sessions int
}

// reserve keeps room for so many more sessions, or fewer. Only then may the loop call it.
func (o *outbox) reserve(sessions int) {
	o.mu.Lock()
	o.sessions += sessions
	short := sessions > 0 && o.pages*pageChanges < o.sessions
	if short {
		o.pages++
	}
	o.mu.Unlock()
	if short {
		o.recycle(new(page))
	}
}

// recycle writes to all of a page, which also makes a new one resident.
func (o *outbox) recycle(p *page) {
	*p = page{}
	o.mu.Lock()
	defer o.mu.Unlock()
	if (o.pages-1)*pageChanges > o.sessions {
		o.pages--
	} else {
		p.next, o.spare = o.spare, p
	}
}

func (o *outbox) add(c *Change) {
	if o.fresh.n == pageChanges {
		o.handOver()
	}
	o.fresh.changes[o.fresh.n] = *c
	o.fresh.n++
}

func (o *outbox) handOver() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for fresh := o.fresh.changes[:o.fresh.n]; len(fresh) > 0; {
		if o.last == nil || o.last.n == pageChanges {
			o.extend()
		}
		n := copy(o.last.changes[o.last.n:], fresh)
		o.last.n, fresh = o.last.n+n, fresh[n:]
	}
	o.fresh.n = 0
}

func (o *outbox) extend() {
	p := o.spare
	if p == nil {
		p = new(page)
		o.pages++
	}
	o.spare, p.next = p.next, nil
	if o.last == nil {
		o.first = p
	} else {
		o.last.next = p
	}
	o.last = p
}

// publish ends a turn.
func (o *outbox) publish() {
	if o.fresh.n == 0 {
		return
	}
	o.handOver()
	select {
	case o.ready <- struct{}{}:
	default:
	}
}

// Changed signals that Changes has something to return.
func (e *Engine) Changed() <-chan struct{} { return e.outbox.ready }

// Changes takes the changes since the last call, in order. Those that the caller does not
// read are lost.
func (e *Engine) Changes() iter.Seq[Change] {
	return func(yield func(Change) bool) {
		o, wanted := &e.outbox, true
		o.mu.Lock()
		p := o.first
		o.first, o.last = nil, nil
		o.mu.Unlock()
		for p != nil {
			for _, c := range p.changes[:p.n] {
				wanted = wanted && yield(c)
			}
			done := p
			p = p.next
			o.recycle(done)
		}
	}
}

func (e *Engine) report(s *Session) {
	e.outbox.add(&Change{Discriminator: s.Discriminator, Report: s.report, At: time.Now(), Memo: e.memo})
	e.memo = nil
}

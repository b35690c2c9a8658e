package engine

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/quota"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// The reflector remembers the initiators that it hears, and reserves each the rate that it sends at.
// answering.go has the kernel answer those that repeat themselves.

const (
	// forgetAfter is how long a silent initiator or origin is remembered.
	forgetAfter = 5 * time.Second
	// pollRate is reserved for an initiator's Polls, beside the rate of its periodic packets.
	pollRate quota.Rate = 2
	// mostInitiators bounds those that are remembered.
	mostInitiators = 16384
)

// initiatorKey leaves out the source port, which sessions may share.
type initiatorKey struct {
	Origin
	my, your bfd.Discriminator
}

type initiator struct {
	key  initiatorKey
	next *initiator
	// last is its last request that was no Poll.
	last            request
	heardAt, lookAt fsm.Time

	// rate is reserved for its periodic packets.
	rate            quota.Rate
	periodic, polls quota.Pace

	answering answering
}

// rateFor returns what an initiator needs that sends at an interval, if that is allowed. Jitter shortens it by a quarter.
func (r *reflector) rateFor(interval time.Duration) quota.Rate {
	needs := quota.Rate(4*time.Second/(3*max(interval, r.RequiredMinRx))) + 1
	return max(needs, r.Rate/mostInitiators) // So no source can have all the places either.
}

func (r *reflector) push(i *initiator) {
	if r.first == nil {
		r.first = i
	} else {
		r.last.next = i
	}
	r.last = i
}

func (r *reflector) pop() *initiator {
	i := r.first
	r.first, i.next = i.next, nil
	return i
}

// meetInitiator returns nil if there is no room for another.
func (e *Engine) meetInitiator(key initiatorKey, asked *request) *initiator {
	r := e.reflector
	rate := r.rateFor(asked.packet.DesiredMinTx)
	if !r.pool.Reserve(key.From, rate+pollRate) {
		return nil
	}
	i := &initiator{key: key, rate: rate, heardAt: e.now, lookAt: e.now.Add(countEvery)}
	r.initiators[key] = i
	r.push(i)
	e.Reflected.Initiators.Add(1)
	return i
}

// forgetInitiator is for one that has been taken off the list.
func (e *Engine) forgetInitiator(i *initiator) {
	e.recallAnswer(i)
	e.reflector.pool.Reserve(i.key.From, -i.rate-pollRate)
	delete(e.reflector.initiators, i.key)
	e.Reflected.Initiators.Add(-1)
}

// reserve gives an initiator another rate, if there is room.
func (e *Engine) reserve(i *initiator, rate quota.Rate) {
	if rate != i.rate && e.reflector.pool.Reserve(i.key.From, rate-i.rate) {
		e.recallAnswer(i)
		i.rate, i.periodic = rate, quota.Pace{}
	}
}

// withinRate counts a request against its initiator's reservation, if it has any, and else against the open rate.
func (e *Engine) withinRate(i *initiator, asked *request, arrived fsm.Time) bool {
	r, at := e.reflector, time.Duration(arrived)
	if i == nil {
		return r.pool.Allow(at)
	}
	i.heardAt = e.now
	isPoll := asked.packet.Flags.Has(bfd.Poll)
	if isPoll && i.polls.Allow(at, pollRate, 1) {
		return true
	}
	if !i.answering.armed && i.periodic.Allow(at, i.rate, frame.AnswerBurst) { // Else the kernel has the reservation.
		return true
	}
	if !isPoll { // It sends faster than it says, which it may up to our Required Min RX.
		e.reserve(i, min(2*i.rate, r.rateFor(0)))
	}
	return r.pool.Allow(at)
}

// followRequest follows a request that is about to be answered.
func (e *Engine) followRequest(i *initiator, o *origin, asked *request, in *frame.In) {
	switch {
	case asked.packet.Flags.Has(bfd.Poll | bfd.Final): // The next will be as before.
	case *asked == i.last:
		e.offloadAnswer(i, o, in)
	default:
		e.recallAnswer(i)
		cameUp := i.last.packet.State == bfd.Down && asked.packet.State == bfd.Up
		i.last = *asked
		e.reserve(i, max(i.rate, e.reflector.rateFor(asked.packet.DesiredMinTx)))
		if cameUp {
			e.offloadAnswer(i, o, in)
		}
	}
}

// reviewInitiators looks at some of those that are due, and forgets what has fallen silent.
func (e *Engine) reviewInitiators() {
	r := e.reflector
	for n := 0; n < checksPerTurn && r.first != nil && r.first.lookAt <= e.now; n++ {
		i := r.pop()
		if i.answering.armed {
			e.checkAnswer(i)
		}
		if e.now.Sub(i.heardAt) > forgetAfter {
			e.forgetInitiator(i)
			continue
		}
		i.lookAt = e.now.Add(countEvery)
		r.push(i)
	}
	if e.now.Sub(r.sweptAt) < countEvery {
		return
	}
	r.sweptAt = e.now
	for key, o := range r.origins {
		if o.inKernel == 0 && e.now.Sub(o.heardAt) > forgetAfter {
			delete(r.origins, key)
			r.follow(key, false)
		}
	}
}

package poller

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// roundTrip is how long an answer may take. One that takes longer still counts.
	roundTrip = 250 * time.Millisecond
	// reportTime is the part of the timeout that is left for the verdict to be reported.
	reportTime = 500 * time.Millisecond

	// A tail is silent after fewestMisses in a row, or after mostMisses where answers have been lost
	// of late. If a tenth of all answers is lost, 5,000 tails miss that many once in ten years.
	fewestMisses = 4
	mostMisses   = 12
	// lossMemory is how long a lost answer counts for that.
	lossMemory = 5 * time.Minute
)

// Head sends a tree's questions, and is told of its tails.
type Head interface {
	// Poll sends a multipoint Poll.
	Poll()
	// PollTails sends a unicast Poll to each of some tails.
	PollTails(tails []netip.Addr)
	// Ping sends an echo request for one tail, or for all if the address is not valid.
	Ping(responder netip.Addr, jitter time.Duration)
	// TailChanged must not call the Tree.
	TailChanged(tail netip.Addr, status Status)
}

// Config is what a Tree needs to know of its head.
type Config struct {
	Tails   []netip.Addr
	Timeout time.Duration
	// PollInterval is the head's transmit interval, or zero if it asks its tails to send no BFD.
	PollInterval time.Duration
}

// Tree is the tails of one head.
type Tree struct {
	poller *Poller
	head   Head
	config Config

	tails     []*tail
	byAddress map[netip.Addr]*tail
	// late has the tails that have missed a question and await a verdict, and some that have answered since.
	late []*tail
	// open has the questions whose answers may still come.
	open []question

	// A round asks all tails. Its Poll and its echo requests are due until the limits let them go.
	nextRound time.Time
	rounds    int
	pollDue   bool
	pingDue   []*tail
	// pingOnly counts the tails that answered only LSP Ping when the round began.
	pingOnly int
	// polledAt and pingedAt are when the last multipoint Poll and the last echo request left.
	polledAt, pingedAt time.Time

	// answersLostLately counts the tails that have missed a question in this round, and answered another.
	// The tree counts as lossy for a time after more than one in a hundred has.
	answersLostLately int
	lossyUntil        time.Time
}

// question is a Poll or an echo request.
type question struct {
	method Method
	// tail is nil if it is for all.
	tail      *tail
	sent, due time.Time
}

// Configure follows a change of the head's config. The head is told of each new tail, and not of one that has gone.
func (t *Tree) Configure(now time.Time, config Config) {
	t.config = config
	old := t.byAddress
	t.byAddress = make(map[netip.Addr]*tail, len(config.Tails))
	t.tails = make([]*tail, len(config.Tails))
	for i, address := range config.Tails {
		s := old[address]
		delete(old, address)
		if s == nil {
			s = &tail{address: address, site: t.poller.joinSite(address), heardAt: now, provenAt: now}
			t.head.TailChanged(address, s.status)
		}
		t.tails[i], t.byAddress[address] = s, s
	}
	for _, s := range old {
		t.poller.leaveSite(s)
	}

	gone := func(s *tail) bool { return s != nil && t.byAddress[s.address] != s }
	t.late = slices.DeleteFunc(t.late, gone)
	t.pingDue = slices.DeleteFunc(t.pingDue, gone)
	t.open = slices.DeleteFunc(t.open, func(q question) bool { return gone(q.tail) })
	if soonest := now.Add(t.period()); t.nextRound.After(soonest) {
		t.nextRound = soonest
	}
}

// Timeout returns the configured one, or a longer one if rounds cannot be frequent enough for that.
func (t *Tree) Timeout() time.Duration { return max(t.config.Timeout, t.period()*5/2) }

// period is the time between rounds. It leaves half of the timeout for asking again.
func (t *Tree) period() time.Duration {
	return max(t.config.Timeout*2/5, t.config.PollInterval, t.spread())
}

func (t *Tree) spread() time.Duration { return t.poller.limits.Spread(len(t.config.Tails)) }

func (t *Tree) polls() bool { return t.config.PollInterval > 0 }

// countMisses closes the questions whose answers are overdue.
func (t *Tree) countMisses(now time.Time) {
	t.open = slices.DeleteFunc(t.open, func(q question) bool {
		switch {
		case now.Before(q.due):
			return false
		case q.tail != nil:
			t.countMiss(q.tail, &q)
		default:
			for _, s := range t.tails {
				t.countMiss(s, &q)
			}
		}
		return true
	})
}

func (t *Tree) countMiss(s *tail, q *question) {
	if !s.shouldAnswer(q) {
		return
	}
	if q.method == ByPoll {
		s.missedPolls++
	} else {
		s.missedPings++
	}
	// A tail that has yet to answer may be one that answers no Poll.
	if s.site.heardAt.Before(q.sent) && (s.status.State != Starting || q.method == ByPing) {
		s.site.misses++
	}
	if !s.late {
		s.late = true
		t.late = append(t.late, s)
	}
}

// misses returns how many questions in a row a tail has missed that it would have answered.
func (t *Tree) misses(s *tail) int {
	if s.status.State == Starting && t.polls() {
		return min(s.missedPolls, s.missedPings)
	}
	return s.missedPolls + s.missedPings
}

// judge reaches a verdict on each late tail whose time is up.
func (t *Tree) judge(now time.Time) {
	timeout := t.Timeout()
	t.late = slices.DeleteFunc(t.late, func(s *tail) bool {
		if s.missedPolls+s.missedPings > 0 && now.Sub(s.provenAt) >= timeout-reportTime && t.missedEnough(now, s) {
			s.missedPolls, s.missedPings = 0, 0
			t.enter(s, s.silence())
		}
		s.late = s.missedPolls+s.missedPings > 0
		return !s.late
	})
}

func (t *Tree) missedEnough(now time.Time, s *tail) bool {
	switch site := s.site; {
	case site.misses >= mostMisses && now.Sub(site.heardAt) >= t.period():
		return true // The router answers in no tree, so each tree need not find that out for itself.
	case s.status.State == Starting, now.Before(site.lossyUntil), now.Before(t.lossyUntil):
		return t.misses(s) >= mostMisses
	}
	return t.misses(s) >= fewestMisses
}

// doubtUnheard keeps a tail from being shown as answering while no verdict can be reached.
func (t *Tree) doubtUnheard(now time.Time) {
	longest := 3 * t.Timeout()
	for _, s := range t.tails {
		if s.status.State == Answering && now.Sub(s.heardAt) > longest {
			t.enter(s, Unknown)
		}
	}
}

// noteLoss follows the answer of a tail that had missed a question.
func (t *Tree) noteLoss(now time.Time, s *tail) {
	s.site.lossyUntil = now.Add(lossMemory)
	t.answersLostLately++
	if t.answersLostLately*100 > len(t.tails) {
		t.lossyUntil = now.Add(lossMemory)
	}
}

func (t *Tree) enter(s *tail, state State) {
	next := Status{State: state, Method: s.method(), Refuses: s.refuses && state == Answering && !s.answersPolls}
	if next != s.status {
		s.status = next
		t.head.TailChanged(s.address, next)
	}
}

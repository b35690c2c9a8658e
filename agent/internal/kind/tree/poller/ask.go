package poller

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// Every roundsPerSearch-th round uses both methods, for the tails that may have begun to answer the other.
	roundsPerSearch = 5
	// All tails are asked again for the sake of one in worthAskingAll.
	worthAskingAll = 32
	// mostSingled bounds the echo requests for single tails that go at once. Each crosses the whole tree.
	mostSingled = 8
)

// turn is one tree's part of a tick.
type turn struct {
	*Tree
	now time.Time
	// sent says that it has asked something, and refused that the limits kept it from asking something.
	sent, refused bool
}

func (t *turn) ask() {
	if !t.now.Before(t.nextRound) {
		t.beginRound()
	}
	if t.pollDue {
		t.pollAll()
	}
	if len(t.pingDue) > 0 {
		t.pingForRound()
	}
	if len(t.late) > 0 {
		t.askAgain()
	}
}

// askAgain takes the two methods in turns, since one question to a large tree uses the limits up.
func (t *turn) askAgain() {
	t.pollSingly()
	toPoll, toPing := t.toAskAgain()
	pingFirst := t.pingedAt.Before(t.polledAt)
	if pingFirst {
		t.pingAgain(toPing)
	}
	if toPoll > 0 && (t.areMany(toPoll) || !t.now.Before(t.lossyUntil)) {
		t.pollAll()
	}
	if !pingFirst {
		t.pingAgain(toPing)
	}
}

func (t *turn) beginRound() {
	// A round keeps its place among the other trees' rounds, even after a pause.
	period := t.period()
	t.nextRound = t.now.Add(period - t.now.Sub(t.nextRound)%period)
	t.rounds++
	t.answersLostLately = 0
	t.doubtUnheard(t.now)

	search := t.rounds%roundsPerSearch == 0
	t.pingDue = t.pingDue[:0]
	t.pingOnly = 0
	for _, s := range t.tails {
		if s.method() == ByPing {
			t.pingOnly++
		}
		untried := s.status.State == Starting && s.missedPolls > 0
		if !t.polls() || s.method() == ByPing || untried || search && s.status.State != Answering {
			t.pingDue = append(t.pingDue, s)
		}
	}
	t.pollDue = t.polls() && (search || t.pingOnly < len(t.tails))
}

// needsAsking reports whether a late tail's verdict still depends on further questions.
func (t *turn) needsAsking(s *tail) bool {
	return t.misses(s) < mostMisses && s.site.misses < mostMisses
}

// mostAreLate is only for a large tree, where the limits leave room for little but multipoint Polls then.
func (t *turn) mostAreLate() bool {
	return len(t.late) > max(worthAskingAll*mostSingled, len(t.tails)/2)
}

func (t *turn) takesUnicast(s *tail) bool {
	return t.polls() && s.answersPolls && !s.unproven && !t.mostAreLate()
}

func (t *turn) areMany(tails int) bool { return tails*worthAskingAll >= len(t.tails) }

// toAskAgain returns the late tails for which a unicast Poll is not possible, or was not enough.
func (t *turn) toAskAgain() (toPoll int, toPing []*tail) {
	for _, s := range t.late {
		if !t.needsAsking(s) || t.takesUnicast(s) && t.misses(s) < 2 {
			continue
		}
		starting := s.status.State == Starting
		if t.polls() && (s.answersPolls || starting && s.missedPolls < mostMisses) {
			toPoll++
		}
		if starting && s.missedPings >= mostMisses || s.answersPolls && t.mostAreLate() {
			continue
		}
		toPing = append(toPing, s)
	}
	return toPoll, toPing
}

// spend reports whether the limits allow a question, and takes it out of them.
func (t *turn) spend(pings, answers int) bool {
	p := t.poller
	if pings > 0 && p.pings.spent() || p.answers.spent() {
		t.refused = true
		return false
	}
	p.pings.left -= float64(pings)
	p.answers.left -= float64(answers)
	t.sent = true
	return true
}

// expect opens a question to one tail, or to all if that is nil.
func (t *turn) expect(method Method, from *tail) {
	due := t.now.Add(roundTrip)
	if from == nil {
		due = due.Add(t.spread())
	}
	t.open = append(t.open, question{method: method, tail: from, sent: t.now, due: due})
}

// pollSingly keeps to the interval of a Poll Sequence (RFC 8563 §6.10).
func (t *turn) pollSingly() {
	var polled []netip.Addr
	for _, s := range t.late {
		if !t.needsAsking(s) || !t.takesUnicast(s) || t.now.Sub(s.polledAt) < max(t.config.PollInterval, s.minRx) {
			continue
		}
		if !t.spend(0, 1) {
			break
		}
		s.polledAt = t.now
		t.expect(ByPoll, s)
		polled = append(polled, s.address)
	}
	if polled != nil {
		t.head.PollTails(polled)
	}
}

// pollAll polls no more often than the head sends (RFC 8563 §6.9), nor while tails may still hold an answer back.
func (t *turn) pollAll() {
	repeats := 1
	if t.pollDue {
		repeats = 0
	}
	if t.now.Sub(t.polledAt) < max(t.config.PollInterval, t.spread()) || !t.spend(repeats, max(1, len(t.tails)-t.pingOnly)) {
		return
	}
	t.pollDue = false
	t.polledAt = t.now
	t.expect(ByPoll, nil)
	t.head.Poll()
}

// pingForRound singles tails out only if they are few, since every tail gets each request.
func (t *turn) pingForRound() {
	n := len(t.pingDue)
	singly := n == 1 || n <= mostSingled && !t.areMany(n*mostSingled)
	if t.ping(t.pingDue, singly) {
		t.pingDue = t.pingDue[:0]
	}
}

func (t *turn) pingAgain(tails []*tail) {
	switch n := len(tails); {
	case n == 0:
	case t.areMany(n):
		t.ping(tails, false)
	case n <= mostSingled:
		t.ping(tails, true)
	case slices.ContainsFunc(tails, func(s *tail) bool { return !s.answersPolls }):
		t.ping(tails, false)
	}
}

// ping sends an echo request for each of some tails (RFC 6425 §4.1.1), or one for all with a jitter
// (§4.1.2). It reports whether it could.
func (t *turn) ping(tails []*tail, singly bool) bool {
	requests, replies := 1, len(t.tails)
	if singly {
		requests, replies = len(tails), len(tails)
	}
	if t.now.Sub(t.pingedAt) < t.spread() || !t.spend(requests, replies) {
		return false
	}
	t.pingedAt = t.now
	if !singly {
		t.expect(ByPing, nil)
		t.head.Ping(netip.Addr{}, t.spread())
		return true
	}
	for _, s := range tails {
		t.expect(ByPing, s)
		t.head.Ping(s.address, 0)
	}
	return true
}

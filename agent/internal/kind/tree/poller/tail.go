package poller

import (
	"net/netip"
	"time"
)

const (
	// unicastDoubt is how long after a unicast Poll a Final may be the answer to that.
	unicastDoubt = time.Second
	// A tail that answers only LSP Ping so many times in a row no longer counts as answering Polls.
	mostPingsAlone = 3
)

// State is what a head knows of a tail.
type State uint8

// The states.
const (
	// Starting has not been asked for long enough, and NeverAnswered has.
	Starting State = iota
	NeverAnswered
	Answering
	// Silent has stopped answering. The tree is broken, or the way back, or both (RFC 8563 §6.2).
	Silent
	// ReportsDown has said that it does not receive the head's packets.
	ReportsDown
	// Unknown was answering, and the head has since been unable to ask it or to listen.
	Unknown
)

// Method is a way to ask a tail.
type Method uint8

// The methods. A tail that answers both is said to answer Polls.
const (
	ByPoll Method = iota + 1
	ByPing
)

// Status is all that is shown of a tail.
type Status struct {
	State State
	// Method is zero until it has answered.
	Method Method
	// Refuses says that its only answers are echo replies which refuse the FEC.
	Refuses bool
}

type tail struct {
	address netip.Addr
	site    *site
	status  Status

	answersPolls, answersPings, refuses bool
	// pingsAlone counts the echo replies that it was late with since its last Final.
	pingsAlone int

	// heardAt is when its last answer came, and provenAt when the question for that left.
	heardAt, provenAt time.Time
	// These count its misses since then.
	missedPolls, missedPings int
	// late is set while it is in its tree's list of that name.
	late bool

	// polledAt is when it was last sent a unicast Poll, and minRx how often it takes those.
	polledAt time.Time
	minRx    time.Duration
	// unproven says that its last answer may be to a unicast Poll. By RFC 8562 §5.13.1 such a packet keeps
	// a tail Up over a broken tree, so it gets no other until it has answered one that crossed the tree.
	unproven bool
}

func (s *tail) method() Method {
	switch {
	case s.answersPolls:
		return ByPoll
	case s.answersPings:
		return ByPing
	}
	return 0
}

// silence returns the state that it has when it does not answer.
func (s *tail) silence() State {
	if s.method() == 0 {
		return NeverAnswered
	}
	return Silent
}

// shouldAnswer reports whether its silence after a question is a miss.
func (s *tail) shouldAnswer(q *question) bool {
	switch state := s.status.State; {
	case state == Starting:
		return !q.sent.Before(s.heardAt)
	case state != Answering && state != Unknown, !s.heardAt.Before(q.sent):
		return false
	case q.method == ByPoll:
		return s.answersPolls
	}
	return s.answersPings
}

// TakeFinal follows a tail's answer to a Poll, which says Up and gives its Required Min RX.
func (t *Tree) TakeFinal(now time.Time, from netip.Addr, minRx time.Duration) {
	s := t.byAddress[from]
	if s == nil {
		return
	}
	s.answersPolls = true
	s.pingsAlone = 0
	s.minRx = minRx
	s.unproven = now.Sub(s.polledAt) < unicastDoubt
	asked := t.polledAt
	if s.unproven || asked.IsZero() {
		asked = now
	}
	t.hear(now, s, asked)
}

// TakeReply follows a tail's reply to an echo request that was sent at some time.
func (t *Tree) TakeReply(now time.Time, from netip.Addr, sent time.Time, refuses bool) {
	s := t.byAddress[from]
	switch {
	case s == nil:
		return
	case s.status.State == ReportsDown && (s.answersPolls || !sent.After(s.heardAt)):
		return // A tail that answers Polls will say so itself when its session is Up.
	case s.missedPolls > 0 || s.status.State == Silent:
		s.pingsAlone++
	}
	s.answersPings = true
	s.answersPolls = s.answersPolls && s.pingsAlone < mostPingsAlone && t.polls()
	s.refuses = refuses
	s.unproven = false
	t.hear(now, s, sent)
}

func (t *Tree) hear(now time.Time, s *tail, asked time.Time) {
	if s.status.State == Answering && s.missedPolls+s.missedPings > 0 {
		t.noteLoss(now, s)
	}
	if asked.After(s.provenAt) {
		s.provenAt = asked
	}
	s.noteHeard(now)
	t.enter(s, Answering)
}

func (s *tail) noteHeard(now time.Time) {
	s.heardAt = now
	s.missedPolls, s.missedPings = 0, 0
	s.site.heardAt = now
	s.site.misses = 0
}

// TakeFailure follows a tail's report that it does not receive the head's packets.
func (t *Tree) TakeFailure(now time.Time, from netip.Addr) {
	if s := t.byAddress[from]; s != nil {
		s.noteHeard(now)
		t.enter(s, ReportsDown)
	}
}

// ForgetFailure follows the end of such a report, with no sign of a recovery.
func (t *Tree) ForgetFailure(from netip.Addr) {
	if s := t.byAddress[from]; s != nil && s.status.State == ReportsDown {
		t.enter(s, s.silence())
	}
}

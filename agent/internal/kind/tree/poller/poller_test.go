package poller_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/tree/poller"
)

const (
	timeout  = 5 * time.Second
	interval = 300 * time.Millisecond
)

var limits = poller.Limits{PingRate: 200, AnswerRate: 10000}

// receiver is a router that is a tail of every tree.
type receiver struct {
	address      netip.Addr
	polls, pings bool
	// cut stops its answers in all trees, and lost in some.
	cut  bool
	lost map[*channel]bool
	// requests counts the echo requests that reach it in this second, and questions the Polls too.
	requests, questions int
}

// channel is a tree, and implements poller.Head.
type channel struct {
	*poller.Tree
	net    *network
	status map[netip.Addr]poller.Status
}

// network runs a Poller in virtual time, a tick at a time.
type network struct {
	testing.TB
	*poller.Poller
	now       time.Time
	ticks     int
	random    *rand.Rand
	receivers []*receiver
	byAddress map[netip.Addr]*receiver
	channels  []*channel
	// loss is the share of packets that is lost each way. Half of that towards the tails is on the link that all share.
	loss float64
	// deaf drops the answers at the head, which knows that.
	deaf bool
	// arriving holds the answers by the tick in which they come.
	arriving map[int][]func()

	// falls counts the tails that have stopped answering, and answers those of this second.
	falls, answers int
	// These are the most in any second, at the head or at any one receiver.
	mostAnswers, mostRequests, mostQuestions int
}

type shape struct {
	channels, sites int
	polls, pings    bool
}

func (s shape) String() string {
	return fmt.Sprintf("%dx%d,polls=%v,pings=%v", s.channels, s.sites, s.polls, s.pings)
}

// shapes has a small tree, and 5,000 tails in both arrangements, with each kind of tail.
func shapes() (all []shape) {
	for _, size := range [][2]int{{1, 8}, {1, 5000}, {200, 25}} {
		for _, answers := range [][2]bool{{true, true}, {true, false}, {false, true}} {
			all = append(all, shape{size[0], size[1], answers[0], answers[1]})
		}
	}
	return all
}

func newNetwork(t testing.TB, s shape) *network {
	n := &network{
		TB: t, Poller: poller.New(), now: time.Unix(1e9, 0), random: rand.New(rand.NewPCG(85, 63)),
		byAddress: map[netip.Addr]*receiver{}, arriving: map[int][]func(){},
	}
	n.SetLimits(limits)
	config := poller.Config{Timeout: timeout, PollInterval: interval}
	for i := range s.sites {
		r := &receiver{address: netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}), polls: s.polls, pings: s.pings, lost: map[*channel]bool{}}
		n.receivers, n.byAddress[r.address] = append(n.receivers, r), r
		config.Tails = append(config.Tails, r.address)
	}
	for range s.channels {
		c := &channel{net: n, status: map[netip.Addr]poller.Status{}}
		c.Tree = n.Add(n.now, c, config)
		n.channels = append(n.channels, c)
	}
	return n
}

// settled returns a network whose tails all answer.
func settled(t testing.TB, s shape) *network {
	t.Helper()
	n := newNetwork(t, s)
	n.pass(6 * time.Second)
	n.want(poller.Answering, s.channels*s.sites)
	return n
}

func (n *network) pass(d time.Duration) {
	for range d / poller.Tick {
		n.now = n.now.Add(poller.Tick)
		n.ticks++
		for _, arrive := range n.arriving[n.ticks] {
			if n.answers++; !n.deaf {
				arrive()
			}
		}
		delete(n.arriving, n.ticks)
		if n.deaf {
			n.Disregard()
		}
		n.Tick(n.now)
		if n.ticks%int(time.Second/poller.Tick) == 0 {
			n.endSecond()
		}
	}
}

func (n *network) endSecond() {
	n.mostAnswers, n.answers = max(n.mostAnswers, n.answers), 0
	for _, r := range n.receivers {
		n.mostRequests, n.mostQuestions = max(n.mostRequests, r.requests), max(n.mostQuestions, r.questions)
		r.requests, r.questions = 0, 0
	}
}

func (n *network) want(state poller.State, count int) {
	n.Helper()
	got := map[poller.State]int{}
	for _, c := range n.channels {
		for _, status := range c.status {
			got[status.State]++
		}
	}
	if got[state] != count {
		n.Fatalf("the tails by state are %v, want %d in state %d", got, count, state)
	}
}

func (n *network) loses(share float64) bool { return n.random.Float64() < n.loss*share }

// along calls a function for each receiver that a packet reaches along the tree.
func (c *channel) along(reach func(*receiver)) {
	if c.net.loses(0.5) {
		return
	}
	for _, r := range c.net.receivers {
		if !r.cut && !r.lost[c] && !c.net.loses(0.5) {
			r.questions++
			reach(r)
		}
	}
}

func (c *channel) answer(within time.Duration, arrive func()) {
	if n := c.net; !n.loses(1) {
		tick := n.ticks + 1 + int(time.Duration(n.random.Int64N(int64(within)+1))/poller.Tick)
		n.arriving[tick] = append(n.arriving[tick], arrive)
	}
}

func (c *channel) final(r *receiver, within time.Duration) {
	if r.polls {
		c.answer(within, func() { c.TakeFinal(c.net.now, r.address, time.Second) })
	}
}

func (c *channel) Poll() {
	spread := limits.Spread(len(c.status)) * 9 / 10
	c.along(func(r *receiver) { c.final(r, spread) })
}

func (c *channel) PollTails(tails []netip.Addr) {
	for _, address := range tails {
		if r := c.net.byAddress[address]; !r.cut && !r.lost[c] && !c.net.loses(1) {
			r.questions++
			c.final(r, 0)
		}
	}
}

func (c *channel) Ping(responder netip.Addr, jitter time.Duration) {
	sent := c.net.now
	c.along(func(r *receiver) {
		if r.requests++; r.pings && (!responder.IsValid() || responder == r.address) {
			c.answer(jitter, func() { c.TakeReply(c.net.now, r.address, sent, false) })
		}
	})
}

func (c *channel) TailChanged(tail netip.Addr, status poller.Status) {
	if status.State == poller.Silent || status.State == poller.NeverAnswered {
		c.net.falls++
	}
	c.status[tail] = status
}

// checkLimits allows the head one question to all tails beyond its limit, since that cannot be split.
func (n *network) checkLimits() {
	n.Helper()
	rounds := len(n.channels)/2 + 5 // The Polls of the rounds, and a receiver's own unicast ones.
	if n.mostAnswers > limits.AnswerRate+len(n.receivers) || n.mostRequests > limits.PingRate || n.mostQuestions > limits.PingRate+2*rounds {
		n.Errorf("in one second the head got %d answers, and a receiver %d echo requests among %d questions", n.mostAnswers, n.mostRequests, n.mostQuestions)
	}
}

func eachShape(t *testing.T, test func(*testing.T, shape)) {
	for _, s := range shapes() {
		t.Run(s.String(), func(t *testing.T) { test(t, s) })
	}
}

func TestHealthyTailsAreAskedOnceInTwoSeconds(t *testing.T) {
	eachShape(t, func(t *testing.T, s shape) {
		n := settled(t, s)
		n.checkLimits()
		n.mostAnswers, n.mostRequests, n.mostQuestions = 0, 0, 0
		n.pass(20 * time.Second)
		perSecond := (s.channels + 1) / 2 * (1 + count(!s.polls))
		if n.falls > 0 || n.mostQuestions > perSecond || s.polls && n.mostRequests > 0 || n.mostAnswers > max(s.sites, s.sites*s.channels*6/10) {
			t.Errorf("%d falls; in one second %d answers, and at a receiver %d echo requests among %d questions", n.falls, n.mostAnswers, n.mostRequests, n.mostQuestions)
		}
	})
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

func TestATailIsSilentWithinTheTimeoutWheneverItIsCut(t *testing.T) {
	eachShape(t, func(t *testing.T, s shape) {
		n := settled(t, s)
		for i := range 8 { // The cuts fall all over the round.
			site, channel := n.receivers[i%len(n.receivers)], n.channels[i%len(n.channels)]
			site.cut = true
			n.pass(timeout - 250*time.Millisecond)
			n.want(poller.Silent, s.channels)
			site.cut = false
			n.pass(3 * time.Second)
			n.want(poller.Silent, 0)

			site.lost[channel] = true
			n.pass(timeout - 250*time.Millisecond)
			n.want(poller.Silent, 1)
			clear(site.lost)
			n.pass(3250 * time.Millisecond)
			n.want(poller.Silent, 0)
		}
		n.checkLimits()
	})
}

func TestAllTailsAreSilentWithinTheTimeout(t *testing.T) {
	eachShape(t, func(t *testing.T, s shape) {
		n := settled(t, s)
		for _, r := range n.receivers {
			r.cut = true
		}
		n.pass(timeout - 250*time.Millisecond)
		n.want(poller.Silent, s.channels*s.sites)
	})
}

func TestLossMakesNoTailSilentAndHidesNoCut(t *testing.T) {
	for _, loss := range []float64{0.01, 0.05} {
		t.Run(fmt.Sprint(loss), func(t *testing.T) {
			eachShape(t, func(t *testing.T, s shape) {
				n := settled(t, s)
				n.loss = loss
				n.pass(time.Minute)
				if n.falls > 0 {
					t.Fatalf("%d tails fell", n.falls)
				}
				n.receivers[0].cut = true
				n.pass(3 * timeout)
				n.want(poller.Silent, s.channels)
				n.checkLimits()
			})
		})
	}
}

func TestAHeadThatStartsAmidLossFindsEveryTail(t *testing.T) {
	eachShape(t, func(t *testing.T, s shape) {
		n := newNetwork(t, s)
		n.loss = 0.05
		n.pass(30 * time.Second)
		if n.want(poller.Answering, s.channels*s.sites); n.falls > 0 {
			t.Errorf("%d tails were given up", n.falls)
		}
	})
}

func TestATailThatAnswersNothingIsNeverAnsweringAndCostsLittle(t *testing.T) {
	n := newNetwork(t, shape{200, 25, true, true})
	mute := n.receivers[0]
	mute.polls, mute.pings = false, false
	n.pass(10 * time.Second)
	n.want(poller.NeverAnswered, 200)
	n.checkLimits()

	mute.pings = true
	n.pass(11 * time.Second)
	n.want(poller.Answering, 5000)
}

func TestAHeadThatCannotListenBlamesNoTailAndVouchesForNone(t *testing.T) {
	n := settled(t, shape{1, 8, true, true})
	n.deaf = true
	n.pass(2 * timeout)
	n.want(poller.Answering, 8)
	n.pass(2 * timeout)
	n.want(poller.Unknown, 8)
	n.deaf = false
	n.receivers[0].cut = true
	n.pass(timeout)
	n.want(poller.Answering, 7)
	n.want(poller.Silent, 1)
}

func TestATailThatTurnsSilentIsPingedFromThenOn(t *testing.T) {
	n := settled(t, shape{1, 8, true, true})
	r := n.receivers[0]
	r.polls = false
	n.pass(20 * time.Second)
	if got := n.channels[0].status[r.address]; got != (poller.Status{State: poller.Answering, Method: poller.ByPing}) || n.falls > 0 {
		t.Errorf("it is %+v after %d falls", got, n.falls)
	}
}

func TestOnlyLaterEvidenceEndsATailsReport(t *testing.T) {
	for _, polls := range []bool{false, true} {
		n := settled(t, shape{1, 1, polls, true})
		c, r, before := n.channels[0], n.receivers[0], n.now
		r.cut = true
		n.pass(time.Second)
		c.TakeFailure(n.now, r.address)
		n.pass(time.Second)
		c.TakeReply(n.now, r.address, before, false)
		n.want(poller.ReportsDown, 1)

		// A small echo request may get through where padded BFD packets do not.
		c.TakeReply(n.now, r.address, n.now, false)
		n.want(poller.ReportsDown, count(polls))
	}
}

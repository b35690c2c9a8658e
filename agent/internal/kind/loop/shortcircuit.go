package loop

import (
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

const (
	// pingRate is how many pings all loops send in a second. pingBurst holds the longest survey.
	pingRate, pingBurst = 200, 2*mostHops + 2

	// These are the waits between surveys: usually, while a fault is suspected, and once it is believed.
	surveyEvery  = 30 * time.Second
	confirmAfter = 500 * time.Millisecond
	recheckAfter = 2 * time.Second

	// A fault is believed when faultsToFall surveys have found it, and until silencesToForget in a row hear nothing.
	faultsToFall     = 3
	silencesToForget = 10
)

// entrance is the way into an LSP, without a loop's return labels.
type entrance struct {
	push frame.Push
	next frame.Neighbour
	own  netip.AddrPort
}

// shortCircuit surveys a loop's LSP, and says which of the loop's packets have come back too early.
type shortCircuit struct {
	env     *kind.Env
	session *roundtrip.Session
	pinging chan struct{}
	pace    *rate.Limiter

	// entrance is nil while there is nothing to check.
	entrance   *entrance
	routedBack bool
	// arrivalTTL is that of the loop's packets when it was last Up, or zero.
	arrivalTTL uint8

	// current is the survey that waits for its turn or its results.
	current *survey
	next    timer.Timer
	// healthy is the last that measured a distance and found no fault. Measured says that it is up to date.
	healthy  *survey
	measured bool
	// firstHopIsTransit is set once the far end has been found beyond this next hop.
	firstHopIsTransit bool

	faults, silences int
	// fault is the one that is believed, or "".
	fault string
}

// refusedTTL returns the TTL of the packets that have come back too early, or zero.
func (c *shortCircuit) refusedTTL() uint8 {
	switch {
	case c.fault != "":
		return c.arrivalTTL
	case c.firstHopIsTransit:
		return markedTTL - 1
	}
	return 0
}

// follow is told of each way that the session takes, or nil for one that is not to be checked.
func (c *shortCircuit) follow(e *entrance, routedBack bool) {
	old := c.entrance
	c.entrance = e
	if old != nil && e != nil && old.next == e.next && slices.Equal(old.push.Labels, e.push.Labels) && routedBack == c.routedBack {
		return
	}
	c.routedBack, c.firstHopIsTransit = routedBack, false
	c.restart()
}

// react follows each report of the session.
func (c *shortCircuit) react() {
	switch ttl := c.session.Report().ArrivalTTL; {
	case !c.session.Up() || c.entrance == nil:
	case ttl != c.arrivalTTL:
		c.arrivalTTL = ttl
		c.restart()
		c.session.Redirect()
	case c.current == nil && !c.next.Running():
		c.plan()
	}
}

// restart forgets the evidence of a fault, which was about another route.
func (c *shortCircuit) restart() {
	c.fault, c.faults, c.silences, c.measured = "", 0, 0, false
	switch {
	case c.entrance == nil:
		c.current = nil
		c.next.Stop()
	case c.current == nil: // Else it keeps its turn, and is planned again when that comes.
		c.next.Set(c.env.Timers, timer.Jittered(confirmAfter), c.plan)
	default:
		c.current.arrivalTTL = 0
	}
}

// plan waits for the turn of a survey. A loop that is down for another reason has none.
func (c *shortCircuit) plan() {
	if c.arrivalTTL == 0 || !c.session.Up() && (c.fault == "" || c.session.Config().AdminDown) {
		if c.fault != "" {
			c.next.Set(c.env.Timers, recheckAfter, c.plan)
		}
		return
	}
	c.current = newSurvey(c.arrivalTTL, c.routedBack, !c.measured || c.faults > 0)
	c.next.Set(c.env.Timers, c.pace.ReserveN(time.Now(), len(c.current.pings)).Delay(), c.send)
}

func (c *shortCircuit) send() {
	s := c.current
	if s.arrivalTTL == 0 {
		c.conclude(s)
		return
	}
	ways := make([]frame.Wrapping, len(s.pings))
	for i, p := range s.pings {
		e := c.entrance
		ways[i] = frame.LoopedAlong(e.own, c.session.Config().FEC.Address(), withLastTTL(e.push, p.label), e.next)
		ways[i].IP.TTL = p.ip
		if c.session.Route(&ways[i]) != nil {
			c.conclude(s)
			return
		}
	}
	go func() {
		c.pinging <- struct{}{}
		results := c.env.Host.PingAlong(ways, c.write)
		<-c.pinging

		c.env.Lock.Lock()
		defer c.env.Lock.Unlock()
		if c.current == s {
			s.record(results)
			c.conclude(s)
		}
	}()
}

func (c *shortCircuit) write(frames []frame.Out) {
	c.env.Lock.Lock()
	defer c.env.Lock.Unlock()
	if c.entrance != nil {
		c.env.Gauges.Port.Write(frames)
	}
}

func (c *shortCircuit) conclude(s *survey) {
	c.current = nil
	if s.arrivalTTL == 0 { // The route has changed meanwhile.
		c.restart()
		return
	}
	c.weigh(s)
	wait := surveyEvery
	switch {
	case c.fault != "":
		wait = recheckAfter
	case c.faults > 0:
		wait = confirmAfter
	}
	c.next.Set(c.env.Timers, timer.Jittered(wait), c.plan)
	c.session.Refresh()
}

func (c *shortCircuit) weigh(s *survey) {
	if fault := s.fault(c.healthy); fault != "" {
		c.faults++
		c.silences = 0
		if c.faults >= faultsToFall && c.fault == "" {
			c.fault = fault
		}
		return
	}
	c.silences++
	if s.clears() || c.silences >= silencesToForget {
		c.fault, c.faults, c.silences = "", 0, 0
	}
	switch {
	case s.distance > 0:
		c.healthy, c.measured, c.firstHopIsTransit = s, true, s.isBeyondFirstHop()
	case len(s.pings) > 1:
		c.measured = true // A far end that is silent gets single pings until it answers one.
	case s.reached && (c.healthy == nil || c.healthy.arrivalTTL != s.arrivalTTL):
		c.measured = false
	}
}

// withLastTTL sets the TTL of the last label that is not a reserved one. There must be one.
func withLastTTL(push frame.Push, ttl uint8) frame.Push {
	last := len(push.Labels) - 1
	for len((mpls.Stack{push.Labels[last]}).Ordinary()) == 0 {
		last--
	}
	push.TTLs = append(slices.Repeat([]uint8{fullTTL}, last), ttl)
	return push
}

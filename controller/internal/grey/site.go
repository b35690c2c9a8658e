package grey

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// site is a place where packets may be lost.
type site struct {
	// hop is zero for the sites that stand for what no route shows.
	hop     network.Hop
	index   int
	sent    exposure
	surplus surplus
	// sureLegs and maybeLegs count the steady legs that are known to cross it, and those that may.
	sureLegs, maybeLegs int
	// delivered is when a packet was last known to get across.
	delivered time.Time
	// lostAt is when a leg that may cross it last lost a packet, and cleanFrom what it had surely been sent by then.
	lostAt    time.Time
	cleanFrom float64
}

func (s *site) isHop() bool { return s.hop != network.Hop{} }

// exposure counts the packets that were sent across a site, and those that may have been.
type exposure struct{ sure, maybe float64 }

func (e *exposure) add(packets float64, sure bool) {
	if sure {
		e.sure += packets
	} else {
		e.maybe += packets
	}
}

func (d *Diagnoser) newSite(hop network.Hop) *site {
	s := &site{hop: hop, index: len(d.sites)}
	d.sites = append(d.sites, s)
	return s
}

func (d *Diagnoser) site(hop network.Hop) *site {
	if d.siteOf[hop] == nil {
		d.siteOf[hop] = d.newSite(hop)
	}
	return d.siteOf[hop]
}

// receiver is an agent that counts. It sums the packet rates of the steady legs that end at it, by
// site, so a message in which none of them has lost anything costs nothing for each.
type receiver struct {
	bootID  string
	uptime  time.Duration
	started time.Time
	// covered is all the time that its messages have accounted for. They have done so without a
	// break since unbroken.
	covered  time.Duration
	unbroken time.Time
	shares   map[*site]*share
}

// share is the packets a second that some legs send across a site.
type share struct {
	exposure
	legs int
}

func (d *Diagnoser) receiver(node string) *receiver {
	if d.receivers[node] == nil {
		d.receivers[node] = &receiver{shares: map[*site]*share{}}
	}
	return d.receivers[node]
}

// hear goes by the agent's uptime, since messages that were held up arrive together.
func (r *receiver) hear(message *bus.Measurements, now time.Time) {
	uptime := time.Duration(message.Uptime) * time.Millisecond
	passed := uptime - r.uptime
	sameBoot := message.BootID == r.bootID
	r.bootID, r.uptime, r.started = message.BootID, uptime, now.Add(-uptime)
	if !sameBoot || passed < 0 || passed > longestSilence {
		r.unbroken = now
		return
	}
	r.covered += passed
	seconds := passed.Seconds()
	for s, rate := range r.shares {
		s.sent.sure += max(0, rate.sure) * seconds
		s.sent.maybe += max(0, rate.maybe) * seconds
	}
}

// include adds a leg's packet rate to the sums if sign is 1, and takes it out if sign is -1.
func (r *receiver) include(l *leg, sign int) {
	for _, c := range l.way {
		sum := r.shares[c.site]
		if sum == nil {
			sum = new(share)
			r.shares[c.site] = sum
		}
		sum.add(float64(sign)*l.rate, c.sure)
		sum.legs += sign
		if sum.legs == 0 {
			delete(r.shares, c.site)
		}
		if c.sure {
			c.site.sureLegs += sign
		} else {
			c.site.maybeLegs += sign
		}
	}
}

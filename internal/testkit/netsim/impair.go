package netsim

import (
	"cmp"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// FellingLoss is the loss from which a session's packets are simulated one by one, since it
	// may then fall. Otherwise only their numbers are drawn.
	FellingLoss = 0.03
	// DefaultMTU is what an interface says that it takes, unless it is given another.
	DefaultMTU = 1500
)

// Impairment is what a link does to the packets that one router sends on it. The IGP does not notice.
type Impairment struct {
	// Loss is the share that it drops.
	Loss  float64
	Delay time.Duration
	// Noise is the most that it adds at random to each packet's delay.
	Noise time.Duration
	// Hole is the largest size that gets through, if that is less than its interfaces say.
	Hole uint32
}

// Impair replaces the impairment of what some routers send on the link, or else of all.
func (l *Link) Impair(how Impairment, senders ...*Router) {
	n := l.net
	for _, r := range n.Routers {
		if r.Agent != nil {
			for _, e := range r.Agent.ends {
				e.drawCounts()
			}
		}
	}
	for i := range l.ends {
		if p := &l.ends[i]; len(senders) == 0 || slices.Contains(senders, p.router) {
			p.Impairment = how
		}
	}
	n.changes++
	n.reviewSessions(nil)
}

// dice are apart from those of the timers, so that measuring changes nothing else.
func (n *Network) dice() *rand.Rand {
	if n.Dice == nil {
		n.Dice = rand.New(rand.NewPCG(9978, 0))
	}
	return n.Dice
}

// way returns the ports that the end's packets leave by, as far as they get.
func (e *end) way() []*port {
	n := e.net
	if e.wayAt != n.changes {
		e.wayAt, e.ports = n.changes, nil
		n.trail = &e.ports
		e.role.carry()
		n.trail = nil
		e.loss = 0
		for _, p := range e.ports {
			e.loss += (1 - e.loss) * (p.Loss + n.Background)
		}
	}
	return e.ports
}

func (n *Network) passBy(p *port) {
	if n.trail != nil {
		*n.trail = append(*n.trail, p)
	}
}

// mayFall reports whether the end's packets are lost so often that its peer may time out.
func (e *end) mayFall() bool {
	if e.net.Measured == nil {
		return false
	}
	return e.meetsHole() || e.loss >= FellingLoss
}

// meetsHole reports whether the end's packets are padded to more than its way carries.
func (e *end) meetsHole() bool {
	headers := 8
	if e.onLSP() {
		headers = 32
	}
	return slices.ContainsFunc(e.way(), func(p *port) bool { return p.Hole > 0 && e.Padding+headers > int(p.Hole) })
}

// loses draws whether a packet of the end's is lost on its way.
func (e *end) loses() bool {
	n := e.net
	if n.Measured == nil {
		return false
	}
	if e.meetsHole() {
		return true
	}
	for _, p := range e.way() {
		if n.dice().Float64() < p.Loss+n.Background {
			p.link.lose(n.Now())
			return true
		}
	}
	return false
}

// drawCounts counts what a steady end has been sent since it last did so. It draws the distance to each loss.
func (e *end) drawCounts() {
	n, sender := e.net, e.steadyWith
	since := e.drawnAt
	e.drawnAt = n.elapsed
	if sender == nil || n.Measured == nil {
		return
	}
	e.due += (n.elapsed - since).Seconds() / (sender.Interval.Seconds() * 7 / 8)
	packets := math.Floor(e.due)
	e.due -= packets
	way := sender.way()
	lost := 0.0
	for e.untilLoss -= packets * sender.loss; e.untilLoss < 0 && lost < packets; e.untilLoss += n.dice().ExpFloat64() {
		lost++
		ago := min(1, -e.untilLoss/(packets*sender.loss)) * float64(n.elapsed-since)
		n.loserOf(way, sender.loss).link.lose(n.Now().Add(-time.Duration(ago)))
	}
	e.counted.Received += uint64(packets - lost)
	e.counted.Lost += uint64(lost)
}

func (l *Link) lose(at time.Time) {
	l.Lost++
	if l.Losing != nil {
		l.Losing(at)
	}
}

// loserOf draws the port that has lost a packet, given the share that all of them lose.
func (n *Network) loserOf(way []*port, loss float64) *port {
	draw := n.dice().Float64() * loss
	for _, p := range way {
		if draw -= p.Loss + n.Background; draw < 0 {
			return p
		}
	}
	return way[len(way)-1]
}

// countPacket is RFC 9978 §5.
func (e *end) countPacket(p packet) {
	if e.lastNumber > 0 && p.discriminator == e.numberedBy && p.number > e.lastNumber {
		gap := p.number - e.lastNumber - 1
		e.counted.Lost += gap
		if gap >= uint64(e.Multiplier) {
			e.counted.Outage += gap
		}
	}
	e.counted.Received++
	e.lastNumber, e.numberedBy = p.number, p.discriminator
}

func (l *Link) mtu() uint32 { return cmp.Or(l.MTU, DefaultMTU) }

// Routes yields the name of each LSP's session, and the hops that its packets take.
func (n *Network) Routes() iter.Seq2[string, []network.Hop] {
	return func(yield func(string, []network.Hop) bool) {
		for _, r := range n.Routers {
			if r.Agent == nil {
				continue
			}
			for _, e := range r.Agent.ends {
				if e.shown.Kind == bus.LSPIngress && !yield(e.shown.Name, hopsOf(e.way())) {
					return
				}
			}
		}
	}
}

func hopsOf(way []*port) (hops []network.Hop) {
	for _, p := range way {
		hops = append(hops, network.Hop{Link: p.link.Name, From: p.router.Name, To: p.far.router.Name})
	}
	return hops
}

package capacity

import (
	"math"
	"slices"
	"time"
)

const (
	// Period is how often a Governor is to be given a Sample.
	Period = 500 * time.Millisecond

	// So many samples in a row must agree before a limit is lowered, which one pause cannot cause.
	agreeing = 3
	// A cost is measured only under a load that outweighs that of waking up.
	leastBusy    = 0.5
	leastPackets = 50_000
	// mostBusy is the share of its time that the loop may work.
	mostBusy = 0.8
	// jitter is the mean gap between packets, as a share of the interval.
	jitter = 0.875
	// Beyond chokingSoftIRQ of all its CPUs the host is choking, and the aim is then fairSoftIRQ.
	chokingSoftIRQ = 0.75
	fairSoftIRQ    = 0.6
	// A measured limit is raised by this factor at a time.
	raise = 1.25
	// A measurement that differs from a limit by less than this factor changes nothing.
	noise = 1.05

	// Sessions are slowed once harmfulStalls, each stallsApart from the last, have brought
	// some down within stallWindow.
	harmfulStalls = 3
	stallsApart   = time.Second
	stallWindow   = 20 * time.Second
	// longestStall is the most that slowing could make up for.
	longestStall = time.Second

	// A limit is eased after firstCalm without trouble. Each time that this proves wrong within
	// relapseWindow, the next try waits twice as long.
	firstCalm     = 30 * time.Second
	longestCalm   = time.Hour
	relapseWindow = 10 * time.Minute
)

// Machine is what the agent has to run on.
type Machine struct {
	CPUs int
	// Quota is how many CPUs' time its cgroups allow, or zero for no limit.
	Quota float64
}

// Sample is what happened in one period.
type Sample struct {
	Machine
	// Packets is how many a second the loop sent or read, and Busy the share of its time that it worked.
	Packets, Busy float64
	// KernelPackets is how many a second the kernel's programs have been given, and SoftIRQ
	// the share of all the host's CPUs that softirqs took.
	KernelPackets, SoftIRQ float64
	// Demand is the packets a second of all sessions, as configured.
	Demand float64
	// Harm is the last stall that brought a session down.
	Harm Stall
	// Strained says that there was a stall of about half of Limits.Stall, or more.
	Strained bool
}

// Stall is a time for which the agent was not run. Ended is by any monotonic clock.
type Stall struct{ Ended, Length time.Duration }

// Governor turns samples into limits. It lowers them within seconds, and eases them slowly.
type Governor struct {
	machine Machine
	// measured has infinite rates until a measurement lowers them.
	measured Limits
	// socketRates and kernelRates are what the last samples in a row have found.
	socketRates, kernelRates []float64

	// lastHarm is the last stall that was counted, and harms are those that have not been acted on.
	lastHarm Stall
	harms    []Stall
	// stalledUnder and stalledDemand are the quota and the highest demand at which stalls last slowed sessions.
	stalledUnder, stalledDemand float64

	// troubled is the last sign that the limits are needed, stalled when stalls last
	// lowered them, and eased when they were last raised.
	troubled, stalled, eased time.Time
	calm                     time.Duration
}

// NewGovernor returns a Governor that has measured nothing yet.
func NewGovernor(m Machine) *Governor {
	return &Governor{machine: m, measured: Limits{Sockets: math.Inf(1), Kernel: math.Inf(1)}, calm: firstCalm}
}

// Limits returns what the agent can carry now.
func (g *Governor) Limits() Limits {
	l := limitsOf(g.machine)
	return Limits{Sockets: min(l.Sockets, g.measured.Sockets), Kernel: min(l.Kernel, g.measured.Kernel), Stall: g.measured.Stall}
}

// Struggling reports whether stalls have lately kept bringing sessions down.
func (g *Governor) Struggling(now time.Time) bool {
	return !g.stalled.IsZero() && now.Sub(g.stalled) < firstCalm
}

// Take follows a period that has just ended.
func (g *Governor) Take(s Sample, now time.Time) {
	g.machine = s.Machine
	before := g.Limits()
	g.measureSockets(s)
	g.measureKernel(s)
	g.countStalls(s, now)
	if g.Struggling(now) {
		g.stalledUnder, g.stalledDemand = s.Quota, max(g.stalledDemand, s.Demand)
	}
	switch {
	case g.Limits() != before:
		g.noteRelapse(now)
		g.troubled = now
	case s.Strained:
		g.troubled = now
	case now.Sub(g.troubled) >= g.calm:
		if g.ease(s); g.Limits() != before {
			g.troubled, g.eased = now, now
		}
	}
}

func (g *Governor) noteRelapse(now time.Time) {
	switch {
	case now.Sub(g.eased) < relapseWindow:
		g.calm, g.eased = min(2*g.calm, longestCalm), time.Time{}
	case now.Sub(g.troubled) > g.calm+relapseWindow:
		g.calm = firstCalm
	}
}

// socketRateOf returns the rate at which the loop would be as busy as it may be, or infinity
// if it was less busy than least, and so cannot tell.
func socketRateOf(s Sample, least float64) float64 {
	if s.Busy < least || s.Packets < leastPackets {
		return math.Inf(1)
	}
	return s.Packets / s.Busy * mostBusy * jitter
}

func (g *Governor) measureSockets(s Sample) {
	if rate := agreed(&g.socketRates, socketRateOf(s, leastBusy)); rate*noise < g.Limits().Sockets {
		g.measured.Sockets = rate
	}
}

// LimitSockets takes the rate that an Alarm has returned.
func (g *Governor) LimitSockets(rate float64, now time.Time) {
	if rate*noise < g.Limits().Sockets {
		g.noteRelapse(now)
		g.measured.Sockets, g.troubled = rate, now
	}
}

func (g *Governor) measureKernel(s Sample) {
	rate := math.Inf(1)
	if s.SoftIRQ > chokingSoftIRQ && s.KernelPackets >= leastPackets {
		rate = s.KernelPackets * fairSoftIRQ / s.SoftIRQ
	}
	if rate = agreed(&g.kernelRates, rate); rate < g.Limits().Kernel {
		g.measured.Kernel, g.kernelRates = rate, nil
	}
}

// agreed adds a rate to the latest, and returns the highest of those.
func agreed(latest *[]float64, rate float64) float64 {
	if len(*latest) == agreeing {
		*latest = slices.Delete(*latest, 0, 1)
	}
	if *latest = append(*latest, rate); len(*latest) < agreeing {
		return math.Inf(1)
	}
	return slices.Max(*latest)
}

func (g *Governor) countStalls(s Sample, now time.Time) {
	if s.Harm == g.lastHarm || g.lastHarm.Length > 0 && s.Harm.Ended < g.lastHarm.Ended+stallsApart {
		return
	}
	g.lastHarm = s.Harm
	g.harms = slices.DeleteFunc(append(g.harms, s.Harm), func(h Stall) bool { return s.Harm.Ended-h.Ended > stallWindow })
	if len(g.harms) < harmfulStalls {
		return
	}
	// The middle one keeps a single long pause from setting the pace.
	lengths := make([]time.Duration, len(g.harms))
	for i, h := range g.harms {
		lengths[i] = h.Length
	}
	slices.Sort(lengths)
	g.Outlast(lengths[len(lengths)/2], now)
}

// Outlast has sessions slowed for stalls of some length, which keep bringing them down.
func (g *Governor) Outlast(stall time.Duration, now time.Time) {
	g.noteRelapse(now)
	g.measured.Stall = max(g.measured.Stall, min(stall, longestStall))
	g.harms, g.stalled, g.troubled = nil, now, now
}

// ease takes one step back towards the machine's own limits, as far as the sample shows room.
func (g *Governor) ease(s Sample) {
	own := limitsOf(g.machine)
	if rate := socketRateOf(s, leastBusy) / noise; g.measured.Sockets < own.Sockets && rate > g.measured.Sockets*noise {
		g.measured.Sockets = min(rate, g.measured.Sockets*raise)
	}
	if g.measured.Kernel < own.Kernel && s.SoftIRQ*raise < fairSoftIRQ {
		g.measured.Kernel *= raise
	}
	// Under a quota of less than a CPU, the stalls end only because the sessions are slow.
	sameQuota := s.Quota > 0 && s.Quota < 1 && s.Quota <= g.stalledUnder
	if sameQuota && s.Demand > g.stalledDemand/2 {
		return
	}
	if g.measured.Stall /= 4; g.measured.Stall < leastSlack/stallMargin {
		g.measured.Stall, g.stalledDemand = 0, 0
	}
}

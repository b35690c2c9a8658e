package control

import (
	"cmp"
	"context"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/bus"
)

// Host tells a Plane what it runs on. Package capacity describes its methods.
type Host interface {
	Machine() capacity.Machine
	SoftIRQ() float64
}

// stallingFor is how long a stall is reported, so that a few heartbeats carry it.
const stallingFor = 3 * time.Second

// dampingFor is how long a damped session counts as overload, while a starved Plane catches up with it.
const dampingFor = 20 * time.Second

// survey sums up the sessions.
type survey struct {
	slowed, refused uint32
	// demand is their load as configured.
	demand ledger
	// slack is the least that any has, and loopSlack the least of those that are not in the kernel.
	slack, loopSlack time.Duration
}

func (v *survey) add(e *end) {
	if e.params.AdminDown {
		return
	}
	v.demand.add(e.loadAt(capacity.LeastInterval(e.params.Multiplier)))
	if e.share.grant == refused {
		v.refused++
		return
	}
	if e.slowedTo() > 0 {
		v.slowed++
	}
	slack := fsm.Slack(max(e.spec.Config.DesiredMinTx, e.share.peerInterval), e.params.Multiplier)
	if e.up() {
		slack = e.report.Slack(e.params.Multiplier)
	}
	v.slack = min(cmp.Or(v.slack, slack), slack)
	if e.report.Obstacle != 0 {
		v.loopSlack = min(cmp.Or(v.loopSlack, slack), slack)
	}
}

// standing is how the agent coped at the last look. It is never changed.
type standing struct {
	survey
	overloaded bool
	percent    uint32
}

// Load says how the agent copes. It never waits for the Plane, which may be what is slow.
func (p *Plane) Load() bus.Load {
	s, e := p.standing.Load(), p.Engine
	var stall time.Duration
	if s.loopSlack > 0 {
		stall = e.HeldUp(s.loopSlack, stallingFor)
	}
	if s.slack > 0 {
		stall = max(stall, e.KernelHeldUp(s.slack, stallingFor))
	}
	return bus.Load{
		Overloaded: s.overloaded || e.Damping(dampingFor), Percent: s.percent, Slowed: s.slowed, Refused: s.refused,
		Stall:        uint64(stall.Microseconds()),
		Stalls:       e.Stalls.Count.Load(),
		StalledFalls: e.Meter.StalledFalls.Load(),
		LongestStall: uint64(time.Duration(e.Stalls.Longest.Load()).Microseconds()),
	}
}

// govern measures the agent until ctx ends, and holds the sessions to what it can carry.
func (p *Plane) govern(ctx context.Context) {
	ticker := time.NewTicker(capacity.Period)
	defer ticker.Stop()
	meter := &p.Engine.Meter
	last, lastPackets, lastBusy := time.Now(), meter.Packets.Load(), meter.Busy.Load()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now, packets, busy := time.Now(), meter.Packets.Load(), meter.Busy.Load()
		elapsed := now.Sub(last)
		if elapsed < capacity.Period/2 { // The last tick was late.
			continue
		}
		sample := capacity.Sample{
			Machine: p.Host.Machine(),
			Packets: float64(packets-lastPackets) / elapsed.Seconds(),
			Busy:    float64(busy-lastBusy) / float64(elapsed),
		}
		if p.standing.Load().demand.kernel > 0 {
			sample.SoftIRQ = p.Host.SoftIRQ()
		}
		sample.Harm.Ended, sample.Harm.Length = meter.Harm.Load()
		last, lastPackets, lastBusy = now, packets, busy
		p.takeSample(sample, elapsed, now)
	}
}

func (p *Plane) takeSample(sample capacity.Sample, elapsed time.Duration, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopping() {
		return
	}
	sample.KernelPackets = p.load.kernel
	sample.Demand = p.survey.demand.sockets + p.survey.demand.kernel
	if stall := p.limits.Stall; stall > 0 {
		sample.Strained = p.Engine.HeldUp(stall, elapsed) > 0 || p.Engine.KernelHeldUp(stall, elapsed) > 0
	}
	p.governor.Take(sample, now)
	if limits := p.governor.Limits(); p.unbalanced || limits != p.limits {
		p.limits = limits
		p.rebalance()
	}

	is := &standing{survey: p.survey, percent: uint32(100 * p.survey.demand.of(p.limits))}
	is.overloaded = is.slowed+is.refused > 0 || p.governor.Struggling(now)
	switch was := p.standing.Swap(is); {
	case is.overloaded && !was.overloaded:
		p.Log.Warn("the agent cannot keep up with its sessions: give it more CPU, or give them longer intervals",
			"slowed", is.slowed, "refused", is.refused, "load-percent", is.percent, "stalls-up-to", p.limits.Stall,
			"cpus", sample.CPUs, "cpu-quota", sample.Quota)
	case was.overloaded && !is.overloaded:
		p.Log.Info("the agent keeps up again", "load-percent", is.percent)
	}
}

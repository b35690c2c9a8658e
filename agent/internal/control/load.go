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
	limits     capacity.Limits
	admitted   ledger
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

// reading is the engine's meter at one time.
type reading struct {
	at            time.Time
	packets, busy int64
}

func (p *Plane) readMeter() reading {
	return reading{time.Now(), p.Engine.Meter.Packets.Load(), p.Engine.Meter.Busy.Load()}
}

func (r reading) since(last reading) capacity.Sample {
	elapsed := r.at.Sub(last.at)
	return capacity.Sample{
		Packets: float64(r.packets-last.packets) / elapsed.Seconds(),
		Busy:    float64(r.busy-last.busy) / float64(elapsed),
	}
}

// govern measures the agent until ctx ends, and holds the sessions to what it can carry.
func (p *Plane) govern(ctx context.Context) {
	var alarm capacity.Alarm
	last := p.readMeter()
	sampled := last
	timer := time.NewTimer(capacity.Period)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
		now := p.readMeter()
		if rate := alarm.Read(now.since(last), p.standing.Load().admitted.sockets); rate < p.standing.Load().limits.Sockets {
			p.limitSockets(rate, now.at)
		}
		last = now

		if elapsed := now.at.Sub(sampled.at); elapsed >= capacity.Period {
			p.takeSample(p.complete(now.since(sampled)), elapsed, now.at)
			sampled = now
		}
		if capacity.NeedsAlarm(p.standing.Load().admitted.sockets) {
			timer.Reset(capacity.AlarmPeriod)
		} else {
			timer.Reset(capacity.Period)
		}
	}
}

// complete adds what can be had without the mutex to a sample.
func (p *Plane) complete(sample capacity.Sample) capacity.Sample {
	sample.Machine = p.Host.Machine()
	if p.standing.Load().admitted.kernel > 0 {
		sample.SoftIRQ = p.Host.SoftIRQ()
	}
	sample.Harm.Ended, sample.Harm.Length = p.Engine.Meter.Harm.Load()
	return sample
}

func (p *Plane) limitSockets(rate float64, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.governor.LimitSockets(rate, now)
	if limits := p.governor.Limits(); limits != p.limits && !p.stopping() {
		p.limits = limits
		p.rebalance()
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

	is := &standing{survey: p.survey, limits: p.limits, admitted: p.load, percent: uint32(100 * p.survey.demand.of(p.limits))}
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

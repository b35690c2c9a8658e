package session

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/bus"
)

// Host says what the agent runs on. Package capacity describes its methods.
type Host interface {
	Machine() capacity.Machine
	SoftIRQ() float64
}

const (
	// stallingFor is how long a stall is reported, so that a few heartbeats carry it.
	stallingFor = 3 * time.Second
	// dampingFor is how long a damped session counts as overload, while a starved control
	// plane catches up with it.
	dampingFor = 20 * time.Second
)

// Meter measures the agent, and holds a Table's sessions to what it can carry. Its methods
// are called without the lock.
type Meter struct {
	table *Table
	lock  sync.Locker
	log   *slog.Logger
	last  atomic.Pointer[standing]
}

// standing is how the agent coped at one sample. It is never changed.
type standing struct {
	survey
	limits     capacity.Limits
	admitted   totalLoad
	overloaded bool
	percent    uint32
}

// NewMeter returns a Meter for a Table that the lock guards.
func NewMeter(table *Table, lock sync.Locker, log *slog.Logger) *Meter {
	m := &Meter{table: table, lock: lock, log: log}
	m.last.Store(new(standing))
	return m
}

// Load says how the agent copes. It never waits for the lock, whose holder may be what is slow.
func (m *Meter) Load() bus.Load {
	s, e := m.last.Load(), m.table.Engine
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

// reading is the engine's counts at one time.
type reading struct {
	at            time.Time
	packets, busy int64
}

func (m *Meter) read() reading {
	counts := &m.table.Engine.Meter
	return reading{time.Now(), counts.Packets.Load(), counts.Busy.Load()}
}

func (r reading) since(last reading) capacity.Sample {
	elapsed := r.at.Sub(last.at)
	return capacity.Sample{
		Packets: float64(r.packets-last.packets) / elapsed.Seconds(),
		Busy:    float64(r.busy-last.busy) / float64(elapsed),
	}
}

// Run measures until ctx ends.
func (m *Meter) Run(ctx context.Context) {
	var alarm capacity.Alarm
	previous := m.read()
	sampled := previous
	next := time.NewTimer(capacity.Period)
	defer next.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-next.C:
		}
		now, last := m.read(), m.last.Load()
		bearable := alarm.Read(now.since(previous), last.admitted.sockets)
		if bearable < last.limits.Sockets {
			m.limitSockets(bearable, now.at)
		}
		previous = now

		if elapsed := now.at.Sub(sampled.at); elapsed >= capacity.Period {
			m.takeSample(m.complete(now.since(sampled)), elapsed, now.at)
			sampled = now
		}
		if capacity.NeedsAlarm(m.last.Load().admitted.sockets) {
			next.Reset(capacity.AlarmPeriod)
		} else {
			next.Reset(capacity.Period)
		}
	}
}

// complete adds what can be had without the lock to a sample.
func (m *Meter) complete(sample capacity.Sample) capacity.Sample {
	sample.Machine = m.table.Host.Machine()
	if m.last.Load().admitted.kernel > 0 {
		sample.SoftIRQ = m.table.Host.SoftIRQ()
	}
	sample.Harm.Ended, sample.Harm.Length = m.table.Engine.Meter.Harm.Load()
	return sample
}

func (m *Meter) limitSockets(packetsPerSecond float64, now time.Time) {
	m.lock.Lock()
	defer m.lock.Unlock()
	a := &m.table.admission
	a.estimator.LimitSockets(packetsPerSecond, now)
	if limits := a.estimator.Limits(); limits != a.limits && !m.table.Stopping() {
		a.limits = limits
		a.rebalance(m.table.inOrder)
	}
}

func (m *Meter) takeSample(sample capacity.Sample, elapsed time.Duration, now time.Time) {
	m.lock.Lock()
	defer m.lock.Unlock()
	if m.table.Stopping() {
		return
	}
	a, e := &m.table.admission, m.table.Engine
	sample.KernelPackets = a.load.kernel
	sample.Demand = a.survey.demand.sockets + a.survey.demand.kernel
	if stall := a.limits.Stall; stall > 0 {
		sample.Strained = e.HeldUp(stall, elapsed) > 0 || e.KernelHeldUp(stall, elapsed) > 0
	}
	a.estimator.Take(sample, now)
	if limits := a.estimator.Limits(); a.unbalanced || limits != a.limits {
		a.limits = limits
		a.rebalance(m.table.inOrder)
	}

	is := &standing{survey: a.survey, limits: a.limits, admitted: a.load, percent: uint32(100 * a.survey.demand.of(a.limits))}
	is.overloaded = is.slowed+is.refused > 0 || a.estimator.Struggling(now)
	was := m.last.Swap(is)
	switch {
	case is.overloaded && !was.overloaded:
		m.log.Warn("the agent cannot keep up with its sessions: give it more CPU, or give them longer intervals",
			"slowed", is.slowed, "refused", is.refused, "load-percent", is.percent, "stalls-up-to", a.limits.Stall,
			"cpus", sample.CPUs, "cpu-quota", sample.Quota)
	case was.overloaded && !is.overloaded:
		m.log.Info("the agent keeps up again", "load-percent", is.percent)
	}
}

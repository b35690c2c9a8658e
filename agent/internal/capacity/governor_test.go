package capacity

import (
	"testing"
	"time"
)

const ms = time.Millisecond

var twoCPUs = Machine{CPUs: 2}

// bench gives a Governor samples in virtual time.
type bench struct {
	*Governor
	elapsed time.Duration
	sample  Sample
}

func newBench(m Machine) *bench {
	return &bench{Governor: NewGovernor(m), sample: Sample{Machine: m, Demand: 20_000}}
}

func (b *bench) run(d time.Duration) {
	for range d / Period {
		b.elapsed += Period
		b.Take(b.sample, time.Unix(1e9, 0).Add(b.elapsed))
	}
}

// stall brings sessions down, and then lets some time pass.
func (b *bench) stall(length, then time.Duration) {
	b.sample.Harm = Stall{Ended: b.elapsed + ms, Length: length}
	b.run(then)
}

func (b *bench) starve() {
	for range harmfulStalls {
		b.stall(95*ms, time.Second)
	}
}

func packets(sessions int, interval time.Duration) float64 {
	return 2 * float64(sessions) / interval.Seconds()
}

func TestTwoCPUsCarryWhatHasBeenMeasuredAndNoMore(t *testing.T) {
	b := newBench(twoCPUs)
	b.sample.Packets, b.sample.Busy = packets(10_000, 50*ms)/jitter, 0.7
	b.sample.KernelPackets, b.sample.SoftIRQ = packets(50_000, 100*ms), 0.6
	b.run(time.Minute)
	l := b.Limits()
	if l.Sockets < packets(10_000, 50*ms) || l.Kernel < packets(50_000, 100*ms) || l.Kernel >= packets(10_000, 10*ms) {
		t.Errorf("the limits are %+v", l)
	}
}

func TestAQuotaLimitsOnlySockets(t *testing.T) {
	l := NewGovernor(Machine{CPUs: 2, Quota: 0.05}).Limits()
	if l.Sockets >= packets(200, 20*ms) || l.Kernel != limitsOf(twoCPUs).Kernel {
		t.Errorf("the limits are %+v", l)
	}
}

func TestPacketsThatCostMoreLowerTheLimitsUntilTheyCostLess(t *testing.T) {
	b := newBench(twoCPUs)
	own := b.Limits()
	b.sample.Packets, b.sample.Busy = 200_000, 1
	b.sample.KernelPackets, b.sample.SoftIRQ = 1_000_000, 1
	if b.run(2 * Period); b.Limits() != own {
		t.Fatalf("one bad second has led to %+v", b.Limits())
	}
	b.run(Period)
	lowered := b.Limits()
	if lowered.Sockets > 160_000 || lowered.Kernel != 600_000 {
		t.Fatalf("the limits are %+v", lowered)
	}

	b.sample.Packets, b.sample.Busy = lowered.Sockets/jitter, mostBusy
	b.sample.KernelPackets, b.sample.SoftIRQ = lowered.Kernel, fairSoftIRQ
	if b.run(time.Hour); b.Limits() != lowered {
		t.Fatalf("at the same cost they moved to %+v", b.Limits())
	}
	b.sample.Busy, b.sample.SoftIRQ = 0.1, 0.1
	if b.run(10 * time.Minute); b.Limits() != own {
		t.Errorf("they came back only to %+v", b.Limits())
	}
}

// Ten thousand sessions come up at a thousand a second.
func TestTheAlarmRingsBeforeTheLoopIsSaturatedAndOnlyForAGrossOverload(t *testing.T) {
	for _, c := range []struct {
		interval, cost time.Duration
		rings          bool
	}{
		{10 * ms, 3 * time.Microsecond, true},
		{50 * ms, 1500 * time.Nanosecond, false},
	} {
		var alarm Alarm
		admitted, rang := min(packets(10_000, c.interval), socketRate), false
		for up := 0; up <= 10_000 && !rang; up += 100 {
			s := Sample{Packets: packets(up, c.interval) / jitter}
			if s.Busy = s.Packets * c.cost.Seconds(); s.Busy > mostBusy {
				t.Fatalf("%+v: the loop is already %v busy", c, s.Busy)
			}
			rang = alarm.Read(s, admitted) < admitted
		}
		if rang != c.rings {
			t.Errorf("%+v: it rang: %v", c, rang)
		}
	}
}

func TestALoopThatIsBusyWithFewPacketsSaysNothingOfTheirCost(t *testing.T) {
	b := newBench(twoCPUs)
	b.sample.Packets, b.sample.Busy = 100, 1
	b.sample.KernelPackets, b.sample.SoftIRQ = 100, 1
	if b.run(time.Minute); b.Limits() != limitsOf(twoCPUs) {
		t.Errorf("the limits are %+v", b.Limits())
	}
}

func TestOnlyStallsThatKeepComingSlowSessions(t *testing.T) {
	b := newBench(twoCPUs)
	for range 10 {
		b.stall(2*time.Second, 15*time.Second)
	}
	if b.run(time.Minute); b.Limits().Stall != 0 {
		t.Fatalf("single pauses have led to %+v", b.Limits())
	}
	b.stall(3*time.Second, time.Second)
	b.stall(95*ms, time.Second)
	b.stall(90*ms, time.Second)
	if got := b.Limits().StallInterval(3); got != 200*ms {
		t.Errorf("sessions are slowed to %v", got)
	}
}

func TestEachRelapseDoublesTheWaitForTheNextTry(t *testing.T) {
	b := newBench(twoCPUs)
	for want := firstCalm; want <= 16*firstCalm; want *= 2 {
		b.starve()
		began := b.elapsed
		for slowed := b.Limits(); b.Limits() == slowed && b.elapsed-began < time.Hour; {
			b.run(Period)
		}
		if waited := b.elapsed - began; waited < want-time.Second || waited > want {
			t.Fatalf("it waited for %v, want %v", waited, want)
		}
	}
}

func TestUnderASmallQuotaIntervalsComeBackOnlyWithMoreCPUOrFewerSessions(t *testing.T) {
	for name, change := range map[string]func(*Sample){
		"more CPU":       func(s *Sample) { s.Quota = 0.5 },
		"fewer sessions": func(s *Sample) { s.Demand /= 2 },
	} {
		b := newBench(Machine{CPUs: 2, Quota: 0.05})
		b.starve()
		if b.run(time.Hour); b.Limits().Stall != 95*ms {
			t.Fatalf("with no change the limits became %+v", b.Limits())
		}
		change(&b.sample)
		if b.run(3 * time.Minute); b.Limits().Stall != 0 {
			t.Errorf("with %s the limits are %+v", name, b.Limits())
		}
	}
}

func TestTheLeastIntervalFollowsTheMultiplier(t *testing.T) {
	for multiplier, want := range map[uint8]time.Duration{1: 6 * ms, 2: 6 * ms, 3: 3 * ms, 7: ms} {
		if got := (Limits{}).StallInterval(multiplier); got != want {
			t.Errorf("with a multiplier of %d it is %v, want %v", multiplier, got, want)
		}
	}
}

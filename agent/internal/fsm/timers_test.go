package fsm

import (
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

func polls(out []sent) (n int) {
	for _, p := range out {
		if p.Flags.Has(bfd.Poll) {
			n++
		}
	}
	return n
}

func Test6_8_7_JitterSpansAQuarterOfTheInterval(t *testing.T) {
	b := upBench(t, Active, fast)
	b.converse(time.Minute)
	var gaps []time.Duration
	for i, p := range b.out[1:] {
		gaps = append(gaps, p.at.Sub(b.out[i].at))
	}
	if least, most := slices.Min(gaps), slices.Max(gaps); least > 77*ms || most < 98*ms {
		t.Errorf("gaps only range from %v to %v", least, most)
	}
	b.wantGaps(75*ms, 100*ms)
}

func Test6_8_7_JitterLeavesAMarginWithMultiplier1(t *testing.T) {
	b := upBench(t, Active, with(fast, func(c *Config) { c.DetectMult = 1 }))
	b.converse(time.Minute)
	b.wantGaps(75*ms, 90*ms)
}

func Test6_8_7_TheSlowerSystemSetsTheRate(t *testing.T) {
	b := upBench(t, Active, with(fast, func(c *Config) { c.DesiredMinTx, c.RequiredMinRx = 300*ms, 300*ms }))
	b.says.DesiredMinTx, b.says.RequiredMinRx = 2*time.Second, 2*time.Second
	b.converse(time.Minute)
	b.wantGaps(1500*ms, 2*time.Second)
	if s := b.Status(); s.TxInterval != 2*time.Second || s.RxInterval != 2*time.Second || s.DetectionTime != 6*time.Second {
		t.Errorf("status is %+v", s)
	}
}

func Test6_8_7_NothingPeriodicWhenThePeerAsksForNone(t *testing.T) {
	b := upBench(t, Active, fast)
	b.says.RequiredMinRx = 0
	b.converse(10 * time.Second)
	b.wantSilent()

	// §6.8.18: the request lapses with the peer.
	b.silence(300 * ms)
	b.silence(10 * time.Second)
	b.wantGaps(750*ms, time.Second)
}

func Test6_8_7_NothingPeriodicWhileThePeerIsInDemandMode(t *testing.T) {
	b := upBench(t, Active, fast)
	b.says.Flags = bfd.Demand
	b.converse(10 * time.Second)
	b.wantSilent()

	// §6.6: a change of any field then needs a Poll Sequence.
	b.configure(with(fast, func(c *Config) { c.DetectMult = 5 }))
	b.converse(time.Second)
	if out := b.take(); len(out) < 5 || polls(out) != len(out) || out[0].DetectMult != 5 {
		t.Fatalf("it sent %+v", out)
	}
	b.hear(bfd.Up, bfd.Final)
	b.converse(time.Second)
	b.wantSilent()

	// §6.8.14
	b.says.Flags = 0
	b.converse(time.Second)
	b.wantGaps(75*ms, 100*ms)
}

func Test6_8_7_OnlyThePollAndFinalFlagsAreEverSet(t *testing.T) {
	b := newBench(t, Active, fast)
	b.says.Flags, b.says.RequiredMinEchoRx = bfd.ControlPlaneIndependent|bfd.Demand, 50*ms
	b.hear(bfd.Init, bfd.Poll)
	b.converse(time.Second)
	for _, p := range b.take() {
		if p.Flags&^(bfd.Poll|bfd.Final) != 0 || p.RequiredMinEchoRx != 0 || len(p.wire) != bfd.HeaderSize {
			t.Fatalf("it sent %+v", p.Packet)
		}
	}
}

func Test6_8_7_APollIsAnsweredAtOnceInAnyState(t *testing.T) {
	for _, b := range []*bench{newBench(t, Active, fast), upBench(t, Active, fast)} {
		b.take()
		b.says.RequiredMinRx = 0
		b.hear(bfd.Up, bfd.Poll)
		if p := b.only(); p.Flags != bfd.Final {
			t.Errorf("in %v it answers with flags %#x", p.State, p.Flags)
		}
	}
}

func Test6_5_PollAndFinalAreNeverTogether(t *testing.T) {
	b := upBench(t, Active, fast)
	b.configure(with(fast, func(c *Config) { c.DesiredMinTx = 200 * ms }))
	b.hear(bfd.Up, bfd.Poll)
	if p := b.only(); p.Flags != bfd.Final {
		t.Errorf("the answer has flags %#x", p.Flags)
	}
	b.converse(100 * ms)
	if p := b.only(); p.Flags != bfd.Poll {
		t.Errorf("the next packet has flags %#x", p.Flags)
	}
}

func Test6_5_APollRidesOnPeriodicPacketsUntilAFinal(t *testing.T) {
	b := upBench(t, Active, fast)
	b.configure(with(fast, func(c *Config) { c.RequiredMinRx = 200 * ms }))
	b.wantSilent()
	b.converse(time.Second)
	if polls(b.out) != len(b.out) {
		t.Errorf("%d of %d packets poll", polls(b.out), len(b.out))
	}
	b.wantGaps(75*ms, 100*ms)
	b.hear(bfd.Up, bfd.Final)
	if b.converse(time.Second); polls(b.out) != 0 {
		t.Error("it polls after the Final")
	}
}

func Test6_8_3_ComingUpAndGoingDownPollForTheNewRate(t *testing.T) {
	b := newBench(t, Active, fast)
	b.take()
	b.hear(bfd.Init, 0)
	if p := b.only(); p.Flags != bfd.Poll || p.DesiredMinTx != 100*ms {
		t.Errorf("coming Up it sent %+v", p.Packet)
	}
	b.hear(bfd.Up, bfd.Final)
	b.hear(bfd.AdminDown, 0)
	if p := b.only(); p.Flags != bfd.Poll || p.DesiredMinTx != time.Second {
		t.Errorf("going Down it sent %+v", p.Packet)
	}
}

func Test6_8_3_ASlowerRateWaitsForTheFinal(t *testing.T) {
	b := upBench(t, Active, fast)
	b.configure(with(fast, func(c *Config) { c.DesiredMinTx = 2 * time.Second }))
	b.converse(5 * time.Second) // Every Final is lost.
	if got := b.out[0].DesiredMinTx; got != 2*time.Second {
		t.Errorf("it offers %v", got)
	}
	b.wantGaps(75*ms, 100*ms)

	b.hear(bfd.Up, bfd.Final)
	b.converse(20 * time.Second)
	b.wantGaps(1500*ms, 2*time.Second)

	b.configure(fast) // A faster one does not wait.
	b.converse(time.Second)
	b.wantGaps(75*ms, 100*ms)
	b.wantState(bfd.Up, bfd.NoDiagnostic)
}

func Test6_8_3_AShorterDetectionTimeWaitsForTheFinal(t *testing.T) {
	b := upBench(t, Active, with(fast, func(c *Config) { c.RequiredMinRx = time.Second }))
	b.configure(fast)
	if b.converse(time.Second); b.Status().DetectionTime != 3*time.Second {
		t.Errorf("before the Final it is %v", b.Status().DetectionTime)
	}
	if b.hear(bfd.Up, bfd.Final); b.Status().DetectionTime != 300*ms {
		t.Errorf("after the Final it is %v", b.Status().DetectionTime)
	}
}

func Test6_8_3_ALongerDetectionTimeStartsAtOnce(t *testing.T) {
	b := upBench(t, Active, fast)
	b.configure(with(fast, func(c *Config) { c.RequiredMinRx = time.Second }))
	b.silence(3*time.Second - 1)
	b.wantState(bfd.Up, bfd.NoDiagnostic)
	b.silence(1)
	b.wantState(bfd.Down, bfd.DetectionExpired)
}

func Test6_8_3_ThePeersLowerMinimumIsHonouredAtOnce(t *testing.T) {
	b := upBench(t, Active, fast)
	b.says.RequiredMinRx = 10 * time.Second
	b.converse(time.Second)
	b.wantSilent()
	b.says.RequiredMinRx = 100 * ms
	b.hear(bfd.Up, 0)
	b.only()
}

func Test6_8_3_OneChangeAtATime(t *testing.T) {
	b := upBench(t, Active, fast)
	offered := func() time.Duration {
		b.take()
		b.silence(210 * ms)
		return b.out[0].DesiredMinTx
	}
	b.configure(with(fast, func(c *Config) { c.DesiredMinTx = 200 * ms }))
	b.configure(with(fast, func(c *Config) { c.DesiredMinTx = 900 * ms }))
	if got := offered(); got != 200*ms {
		t.Errorf("during the first Poll it offers %v", got)
	}
	b.hear(bfd.Up, bfd.Final)
	b.hear(bfd.Up, bfd.Final) // A second answer to the first Poll.
	if got := offered(); got != 200*ms {
		t.Errorf("before a packet without Final it offers %v", got)
	}
	b.hear(bfd.Up, 0)
	if got := offered(); got != 900*ms || b.Status().TxInterval != 200*ms {
		t.Errorf("during the second Poll it offers %v and uses %v", got, b.Status().TxInterval)
	}
}

func Test6_8_12_ANewMultiplierNeedsNoPoll(t *testing.T) {
	b := upBench(t, Active, fast)
	b.configure(with(fast, func(c *Config) { c.DetectMult = 7 }))
	b.converse(100 * ms)
	if p := b.only(); p.DetectMult != 7 || p.Flags != 0 {
		t.Errorf("it sent %+v", p.Packet)
	}
}

func Test6_8_17_ADiagnosticIsPolledForWhileThePeerIsInDemandMode(t *testing.T) {
	b := upBench(t, Active, fast)
	b.says.Flags = bfd.Demand
	b.hear(bfd.Up, 0)
	b.configure(with(fast, func(c *Config) { c.WhileUp = bfd.ConcatenatedPathDown }))
	b.converse(time.Second)
	if out := b.take(); len(out) < 5 || polls(out) != len(out) || out[0].Diagnostic != bfd.ConcatenatedPathDown {
		t.Fatalf("it sent %+v", out)
	}
	b.hear(bfd.Up, bfd.Final)
	b.converse(time.Second)
	b.wantSilent()
}

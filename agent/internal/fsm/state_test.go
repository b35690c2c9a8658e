package fsm

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// Each test is named for a rule, and for its section of RFC 5880 unless it says
// otherwise. The checks that need no session are tested with the codec.

func Test6_8_1_InitialValuesAreInTheFirstPacket(t *testing.T) {
	b := newBench(t, Active, fast)
	want := bfd.Packet{State: bfd.Down, DetectMult: 3, MyDiscriminator: ours, DesiredMinTx: time.Second, RequiredMinRx: 100 * ms}
	if got := b.only().Packet; got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if s := b.Status(); s.RemoteState != bfd.Down {
		t.Errorf("the remote state starts as %v", s.RemoteState)
	}
}

func Test6_1_ActiveSendsWithoutHearing(t *testing.T) {
	b := newBench(t, Active, fast)
	b.silence(time.Minute)
	b.wantGaps(750*ms, time.Second)
}

func Test6_1_PassiveWaitsForThePeer(t *testing.T) {
	b := newBench(t, Ingress, fast)
	b.silence(time.Minute)
	b.wantSilent()
	b.hear(bfd.Down, 0)
	if p := b.only(); p.State != bfd.Init || p.YourDiscriminator != theirs {
		t.Errorf("it answers %+v", p.Packet)
	}
}

func Test6_8_6_Transitions(t *testing.T) {
	const keep = bfd.NoDiagnostic
	for _, c := range []struct {
		from, heard, want bfd.State
		diagnostic        bfd.Diagnostic
	}{
		{bfd.Down, bfd.AdminDown, bfd.Down, keep},
		{bfd.Down, bfd.Down, bfd.Init, keep},
		{bfd.Down, bfd.Init, bfd.Up, keep},
		{bfd.Down, bfd.Up, bfd.Down, keep},
		{bfd.Init, bfd.AdminDown, bfd.Down, bfd.NeighborDown},
		{bfd.Init, bfd.Down, bfd.Init, keep},
		{bfd.Init, bfd.Init, bfd.Up, keep},
		{bfd.Init, bfd.Up, bfd.Up, keep},
		{bfd.Up, bfd.AdminDown, bfd.Down, bfd.NeighborDown},
		{bfd.Up, bfd.Down, bfd.Down, bfd.NeighborDown},
		{bfd.Up, bfd.Init, bfd.Up, keep},
		{bfd.Up, bfd.Up, bfd.Up, keep},
	} {
		t.Run(fmt.Sprintf("%v hears %v", c.from, c.heard), func(t *testing.T) {
			b := newBench(t, Active, fast)
			for state := bfd.Down; state < c.from; state++ {
				b.hear(state, 0)
			}
			b.wantState(c.from, keep)
			b.hear(c.heard, 0)
			b.wantState(c.want, c.diagnostic)
			if s := b.Status(); s.RemoteState != c.heard || s.RemoteDiscriminator != theirs {
				t.Errorf("the peer is recorded as %+v", s)
			}
		})
	}
}

func Test6_8_6_MultipointBitIsDiscarded(t *testing.T) {
	b := newBench(t, Active, fast)
	b.says.YourDiscriminator = 0
	if err := b.receive(b.packet(bfd.Down, bfd.Multipoint).Append(nil)); !errors.Is(err, drop.Multipoint) {
		t.Errorf("got %v", err)
	}
	b.wantState(bfd.Down, bfd.NoDiagnostic)
}

func Test6_8_6_AdminDownDiscardsAfterLearningThePeer(t *testing.T) {
	b := newBench(t, Active, with(fast, func(c *Config) { c.AdminDown = true }))
	b.take()
	b.says.RequiredMinRx = 5 * time.Second
	if err := b.receive(b.packet(bfd.Init, bfd.Poll).Append(nil)); !errors.Is(err, drop.AdminDown) {
		t.Errorf("got %v", err)
	}
	b.wantSilent()
	b.wantState(bfd.AdminDown, bfd.AdministrativelyDown)
	if s := b.Status(); s.RemoteDiscriminator != theirs || s.TxInterval != 5*time.Second {
		t.Errorf("status is %+v", s)
	}
}

func Test6_8_4_TimeoutIsNeverEarlyOrLate(t *testing.T) {
	for name, c := range map[string]struct {
		peerTx time.Duration
		mult   uint8
		want   time.Duration
	}{
		"our minimum is the greater":  {20 * ms, 5, 500 * ms},
		"the peer's is the greater":   {400 * ms, 2, 800 * ms},
		"the peer's multiplier is 1":  {100 * ms, 1, 100 * ms},
		"the largest that can be set": {(1<<32 - 1) * time.Microsecond, 255, 255 * (1<<32 - 1) * time.Microsecond},
	} {
		t.Run(name, func(t *testing.T) {
			b := upBench(t, Active, fast)
			b.says.DesiredMinTx, b.says.DetectMult, b.says.RequiredMinRx = c.peerTx, c.mult, 0
			b.hear(bfd.Up, 0)
			b.silence(c.want - 1)
			b.wantState(bfd.Up, bfd.NoDiagnostic)
			b.silence(1)
			b.wantState(bfd.Down, bfd.DetectionExpired)
		})
	}
}

func Test6_8_4_InitTimesOutToo(t *testing.T) {
	b := newBench(t, Active, fast)
	b.hear(bfd.Down, 0)
	b.silence(300 * ms)
	b.wantState(bfd.Down, bfd.DetectionExpired)
}

func Test6_8_4_DiscardedPacketsDoNotCount(t *testing.T) {
	b := upBench(t, Active, fast)
	b.silence(299 * ms)
	if b.receive(b.packet(bfd.Up, 0).AppendSigned(nil, &bfd.Key{Type: bfd.KeyedMD5, Secret: "x"}, 1)) == nil {
		t.Fatal("the packet was accepted")
	}
	b.silence(ms)
	b.wantState(bfd.Down, bfd.DetectionExpired)
}

func Test6_8_1_RemoteDiscriminatorIsForgottenAfterADetectionTime(t *testing.T) {
	b := upBench(t, Active, fast)
	b.hear(bfd.Down, 0)
	b.silence(299 * ms)
	if got := b.Status().RemoteDiscriminator; got != theirs {
		t.Errorf("it was forgotten early: %v", got)
	}
	b.take()
	b.silence(time.Second)
	if p := b.only(); p.YourDiscriminator != 0 {
		t.Errorf("it is still sent: %v", p.YourDiscriminator)
	}
}

func Test6_8_7_AChangeOfStateIsSentAtOnce(t *testing.T) {
	b := upBench(t, Active, fast)
	b.hear(bfd.Down, 0)
	if p := b.only(); p.State != bfd.Down || p.Diagnostic != bfd.NeighborDown || p.DesiredMinTx != time.Second {
		t.Errorf("it sent %+v", p.Packet)
	}
}

func Test6_8_16_AdministrativeControl(t *testing.T) {
	b := upBench(t, Active, fast)
	b.configure(with(fast, func(c *Config) { c.AdminDown = true }))
	b.silence(10 * time.Second)
	out := b.take()
	if len(out) < 10 {
		t.Fatalf("%d packets were sent", len(out))
	}
	for _, p := range out {
		if p.State != bfd.AdminDown || p.Diagnostic != bfd.AdministrativelyDown {
			t.Fatalf("it sent %+v", p.Packet)
		}
	}
	b.configure(fast)
	b.wantState(bfd.Down, bfd.NoDiagnostic)
}

func TestCauseOutlastsFailedAttempts(t *testing.T) {
	b := upBench(t, Active, fast)
	b.hear(bfd.Down, 0)
	b.hear(bfd.Down, 0)
	b.silence(time.Second)
	b.wantState(bfd.Down, bfd.DetectionExpired)
	if got := b.Status().Cause; got != PeerDown {
		t.Errorf("the cause is %v, want %v", got, PeerDown)
	}
}

func TestCloseTellsThePeerUntilItAnswers(t *testing.T) {
	b := upBench(t, Active, fast)
	b.Close()
	b.flush()
	if p := b.only(); p.State != bfd.AdminDown || p.Diagnostic != bfd.AdministrativelyDown {
		t.Errorf("it sent %+v", p.Packet)
	}
	if b.hear(bfd.Up, 0); b.Closed() {
		t.Error("it closed before the peer had heard")
	}
	if b.hear(bfd.Down, 0); !b.Closed() {
		t.Error("it is not closed")
	}
}

func TestRFC5884_6_EgressSpeaksFirstWithTheBootstrappedDiscriminator(t *testing.T) {
	b := newBench(t, Egress, fast)
	b.wantSilent()
	b.Bootstrap(theirs)
	b.flush()
	if p := b.only(); p.State != bfd.Down || p.YourDiscriminator != theirs || p.MyDiscriminator != ours {
		t.Errorf("it sent %+v", p.Packet)
	}
}

func TestRFC5884_6_ARepeatedBootstrapChangesNothingWhileUp(t *testing.T) {
	b := upBench(t, Egress, fast)
	before := b.Status()
	b.Bootstrap(theirs)
	b.flush()
	b.wantSilent()
	if b.Status() != before {
		t.Errorf("status went from %+v to %+v", before, b.Status())
	}
}

func TestRFC7726_2_3_DownIsReportedWithTheOldDiscriminators(t *testing.T) {
	for _, role := range []Role{Egress, Ingress} {
		b := upBench(t, role, fast)
		b.silence(299 * ms)
		b.take()
		b.silence(time.Minute)
		out := b.take()
		if len(out) != 3 {
			t.Fatalf("role %v sent %d packets, want Detect Mult", role, len(out))
		}
		for _, p := range out {
			if p.State != bfd.Down || p.Diagnostic != bfd.DetectionExpired || p.YourDiscriminator != theirs {
				t.Errorf("role %v sent %+v", role, p.Packet)
			}
		}
		if got := b.Status().RemoteDiscriminator; got != 0 {
			t.Errorf("role %v still has discriminator %v", role, got)
		}
	}
}

func TestRFC7726_2_3_IngressRemovesWithDownAndDiagnostic7(t *testing.T) {
	b := upBench(t, Ingress, fast)
	b.Close()
	b.silence(time.Minute)
	out := b.take()
	if len(out) != 3 || !b.Closed() {
		t.Fatalf("%d packets were sent; closed is %v", len(out), b.Closed())
	}
	for _, p := range out {
		if p.State != bfd.Down || p.Diagnostic != bfd.AdministrativelyDown || p.YourDiscriminator != theirs {
			t.Errorf("it sent %+v", p.Packet)
		}
	}

	egress := upBench(t, Egress, fast)
	egress.says.Diagnostic = bfd.AdministrativelyDown
	if egress.hear(bfd.Down, 0); egress.Status().Cause != PeerAdminDown {
		t.Errorf("the egress takes it for %v", egress.Status().Cause)
	}
}

func TestAPeerThatIsEnabledAgainIsNoLongerTheCause(t *testing.T) {
	b := upBench(t, Active, fast)
	b.hear(bfd.AdminDown, 0)
	b.hear(bfd.Down, 0)
	if s := b.Status(); s.State != bfd.Init || s.Cause != NoCause {
		t.Errorf("status is %+v", s)
	}
}

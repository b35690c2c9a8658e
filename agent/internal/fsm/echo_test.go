package fsm

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// loop lets time pass while all that the session sends comes straight back. It returns those packets.
func (b *bench) loop(d time.Duration) (looped []sent) {
	b.t.Helper()
	for range d / ms {
		for len(b.out) > 0 {
			for _, p := range b.take() {
				looped = append(looped, p)
				if err := b.receive(p.wire); err != nil {
					b.t.Fatal(err)
				}
			}
		}
		b.silence(ms)
	}
	return looped
}

func TestRFC9747_2_AnEchoFollowsItsOwnPacketsAndNegotiatesNothing(t *testing.T) {
	b := newBench(t, Echo, fast)
	looped := b.loop(time.Second)
	b.wantState(bfd.Up, bfd.NoDiagnostic)
	if n := len(looped); n < 12 || n > 17 {
		t.Errorf("it sent %d packets, want a handshake and then one every 75 to 100 ms", n)
	}
	for i, p := range looped {
		want := bfd.Packet{State: bfd.Up, DetectMult: 3, MyDiscriminator: ours, YourDiscriminator: ours, DesiredMinTx: time.Second, RequiredMinRx: time.Second}
		switch i {
		case 0:
			want.State, want.YourDiscriminator = bfd.Down, 0
		case 1:
			want.State = bfd.Init
		}
		if p.Packet != want {
			t.Errorf("packet %d is %+v, want %+v", i, p.Packet, want)
		}
	}

	b.silence(199 * ms)
	b.wantState(bfd.Up, bfd.NoDiagnostic)
	b.silence(101 * ms)
	b.wantState(bfd.Down, bfd.EchoFailed)
	b.take()
	if b.silence(3 * time.Second); len(b.out) < 2 || len(b.out) > 4 {
		t.Errorf("while down it sent %d packets in 3 s", len(b.out))
	}
}

func TestAnEchoThatSpeedsUpDoesNotFall(t *testing.T) {
	b := newBench(t, Echo, Config{DesiredMinTx: 10 * time.Second, DetectMult: 3})
	b.loop(5 * time.Second)
	b.configure(fast)
	b.Expire(b.now)
	b.wantState(bfd.Up, bfd.NoDiagnostic)
}

func TestRFC9747_2_AnEchoNeverSaysAdminDown(t *testing.T) {
	disabled := fast
	disabled.AdminDown = true
	for name, end := range map[string]func(*bench){"disabled": func(b *bench) { b.Configure(disabled) }, "closed": (*bench).Close} {
		b := newBench(t, Echo, fast)
		b.loop(time.Second)
		b.take()
		end(b)
		if b.silence(5 * time.Second); len(b.out) > 0 || b.Closed() != (name == "closed") {
			t.Errorf("once %s it sent %+v, and Closed is %v", name, b.out, b.Closed())
		}
	}
}

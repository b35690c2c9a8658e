package fsm

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

const (
	ms = time.Millisecond

	ours   bfd.Discriminator = 0x1111
	theirs bfd.Discriminator = 0x2222
)

var fast = Config{DesiredMinTx: 100 * ms, RequiredMinRx: 100 * ms, DetectMult: 3}

// sent is a packet that the session sent.
type sent struct {
	bfd.Packet
	at   Time
	wire []byte
}

// bench runs one session in virtual time, with the test as its peer.
type bench struct {
	Session
	t   *testing.T
	now Time
	out []sent
	// says is the peer's packet, for a test to change.
	says bfd.Packet
}

func newBench(t *testing.T, role Role, config Config) *bench {
	b := &bench{t: t, says: bfd.Packet{
		DetectMult: 3, MyDiscriminator: theirs, YourDiscriminator: ours, DesiredMinTx: 100 * ms, RequiredMinRx: 100 * ms,
	}}
	b.Session = New(0, role, ours, config, rand.New(rand.NewPCG(1, 2)))
	b.flush()
	return b
}

// upBench returns a session that is Up, done polling, and has nothing recorded.
func upBench(t *testing.T, role Role, config Config) *bench {
	b := newBench(t, role, config)
	b.hear(bfd.Init, 0)
	b.hear(bfd.Up, bfd.Final)
	b.hear(bfd.Up, 0)
	b.wantState(bfd.Up, bfd.NoDiagnostic)
	b.take()
	return b
}

func (b *bench) flush() {
	for {
		p, due := b.Next(b.now)
		if !due {
			return
		}
		b.out = append(b.out, sent{p, b.now, b.Encode(nil, &p)})
	}
}

// take returns the packets sent since the last call.
func (b *bench) take() []sent {
	out := b.out
	b.out = nil
	return out
}

func (b *bench) configure(c Config) {
	b.Configure(c)
	b.flush()
}

// receive hands over encoded octets.
func (b *bench) receive(wire []byte) error {
	var p bfd.Packet
	whole, err := p.Parse(wire)
	if err == nil {
		err = b.Receive(b.now, &p, whole)
	}
	b.flush()
	return err
}

func (b *bench) packet(state bfd.State, flags bfd.Flags) *bfd.Packet {
	p := b.says
	p.State, p.Flags = state, p.Flags|flags
	return &p
}

// hear hands over a packet that must be accepted.
func (b *bench) hear(state bfd.State, flags bfd.Flags) {
	b.t.Helper()
	if err := b.receive(b.packet(state, flags).Append(nil)); err != nil {
		b.t.Fatalf("a packet saying %v was refused: %v", state, err)
	}
}

// silence lets time pass with nothing from the peer.
func (b *bench) silence(d time.Duration) {
	end := b.now.Add(d)
	for b.Deadline() <= end && !b.Closed() {
		b.now = max(b.now, b.Deadline())
		b.Expire(b.now)
		b.flush()
	}
	b.now = end
}

// converse lets time pass while the peer says Up every 50 ms, never with a Final.
func (b *bench) converse(d time.Duration) {
	b.t.Helper()
	for range d / (50 * ms) {
		b.silence(50 * ms)
		b.hear(bfd.Up, 0)
	}
}

func (b *bench) wantState(state bfd.State, diagnostic bfd.Diagnostic) {
	b.t.Helper()
	if s := b.Status(); s.State != state || s.Diagnostic != diagnostic {
		b.t.Fatalf("the session is %v (%v), want %v (%v)", s.State, s.Diagnostic, state, diagnostic)
	}
}

// wantGaps checks the times between the packets sent since the last take.
func (b *bench) wantGaps(least, most time.Duration) {
	b.t.Helper()
	out := b.take()
	if len(out) < 3 {
		b.t.Fatalf("only %d packets were sent", len(out))
	}
	for i := 1; i < len(out); i++ {
		if gap := out[i].at.Sub(out[i-1].at); gap < least || gap > most {
			b.t.Fatalf("packet %d came after %v, want %v to %v", i, gap, least, most)
		}
	}
}

// only returns the one packet sent since the last take.
func (b *bench) only() sent {
	b.t.Helper()
	out := b.take()
	if len(out) != 1 {
		b.t.Fatalf("%d packets were sent, want 1: %+v", len(out), out)
	}
	return out[0]
}

func (b *bench) wantSilent() {
	b.t.Helper()
	if out := b.take(); len(out) > 0 {
		b.t.Fatalf("%d packets were sent, want none; the first is %+v", len(out), out[0].Packet)
	}
}

func with(c Config, change func(*Config)) Config {
	change(&c)
	return c
}

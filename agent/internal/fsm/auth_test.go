package fsm

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

var digests = []bfd.AuthType{bfd.KeyedMD5, bfd.MeticulousMD5, bfd.KeyedSHA1, bfd.MeticulousSHA1}

func keyed(send bfd.Key, accept ...bfd.Key) Config {
	return with(fast, func(c *Config) { c.Keys = &Keys{Send: &send, Accept: append(accept, send)} })
}

func (b *bench) wantSigned(key bfd.Key, sequence uint32, want error) {
	b.t.Helper()
	if err := b.receive(b.packet(bfd.Init, 0).AppendSigned(nil, &key, sequence)); !errors.Is(err, want) {
		b.t.Fatalf("%v, sequence number %d: got %v, want %v", key, sequence, err, want)
	}
}

func Test6_8_6_AuthenticationMustMatchWhatIsInUse(t *testing.T) {
	key := bfd.Key{ID: 1, Type: bfd.KeyedSHA1, Secret: "secret"}
	plain := newBench(t, Active, fast)
	plain.wantSigned(key, 1, drop.AuthUnexpected)
	plain.wantState(bfd.Down, bfd.NoDiagnostic)

	b := newBench(t, Active, keyed(key))
	if err := b.receive(b.packet(bfd.Init, 0).Append(nil)); !errors.Is(err, drop.AuthMissing) {
		t.Errorf("got %v", err)
	}
	b.wantState(bfd.Down, bfd.NoDiagnostic)
}

func Test6_7_EveryTypeSignsAndChecks(t *testing.T) {
	for _, typ := range append(digests, bfd.SimplePassword) {
		key := bfd.Key{ID: 9, Type: typ, Secret: "secret"}
		b := newBench(t, Active, keyed(key))
		if _, _, err := bfd.Verify(b.only().wire, []bfd.Key{key}); err != nil {
			t.Errorf("%v: its own packet fails: %v", typ, err)
		}
		b.wantSigned(bfd.Key{ID: 9, Type: typ, Secret: "Secret"}, 1, drop.AuthDigest)
		b.wantSigned(bfd.Key{ID: 8, Type: typ, Secret: "secret"}, 1, drop.AuthKey)
		b.wantSigned(bfd.Key{ID: 9, Type: typ%5 + 1, Secret: "secret"}, 1, drop.AuthType)
		b.wantState(bfd.Down, bfd.NoDiagnostic)
		b.wantSigned(key, 1, nil)
		b.wantState(bfd.Up, bfd.NoDiagnostic)
	}
}

func Test6_7_3_SequenceWindowWraps(t *testing.T) {
	for _, typ := range digests {
		key := bfd.Key{Type: typ, Secret: "secret"}
		b := newBench(t, Active, keyed(key))
		last := uint32(math.MaxUint32 - 3)
		b.wantSigned(key, last, nil)
		b.wantSigned(key, last-1, drop.AuthSequence)
		b.wantSigned(key, last+10, drop.AuthSequence)
		if typ.Meticulous() {
			b.wantSigned(key, last, drop.AuthSequence)
		} else {
			b.wantSigned(key, last, nil)
		}
		b.wantSigned(key, last+9, nil)
		b.wantSigned(key, last+8, drop.AuthSequence)
	}
}

func Test6_7_3_AForgeryDoesNotMoveTheWindow(t *testing.T) {
	key := bfd.Key{Type: bfd.MeticulousSHA1, Secret: "secret"}
	b := newBench(t, Active, keyed(key))
	b.wantSigned(bfd.Key{Type: key.Type, Secret: "guess"}, 5000, drop.AuthDigest)
	b.wantSigned(key, 1, nil)
	b.wantSigned(bfd.Key{Type: key.Type, Secret: "guess"}, 9, drop.AuthDigest)
	b.wantSigned(key, 2, nil)
}

func Test6_8_1_ARestartedPeerIsAcceptedAfterTwoDetectionTimes(t *testing.T) {
	key := bfd.Key{Type: bfd.KeyedMD5, Secret: "secret"}
	b := newBench(t, Active, keyed(key))
	b.wantSigned(key, 1000, nil)
	b.silence(600*ms - 1)
	b.wantSigned(key, 7, drop.AuthSequence)
	b.silence(1)
	b.wantSigned(key, 7, nil)
}

func Test6_7_3_SequenceNumbersSent(t *testing.T) {
	for _, typ := range digests {
		key := bfd.Key{Type: typ, Secret: "secret"}
		b := newBench(t, Active, keyed(key))
		b.auth.sendSequence = math.MaxUint32 - 2
		b.take()
		b.silence(5 * time.Second)
		b.wantSigned(key, 1, nil) // The last packet differs from the others.

		out := b.take()
		var previous uint32
		for i, p := range out {
			_, sequence, _ := bfd.Verify(p.wire, []bfd.Key{key})
			want := previous
			if typ.Meticulous() || i == len(out)-1 {
				want++
			}
			if i > 0 && sequence != want {
				t.Errorf("%v: packet %d has %d after %d", typ, i, sequence, previous)
			}
			previous = sequence
		}
	}
}

func Test6_8_1_TheFirstSequenceNumberIsRandom(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	if a, b := New(0, Active, 1, fast, random), New(0, Active, 2, fast, random); a.auth.sendSequence == b.auth.sendSequence {
		t.Errorf("two sessions start at %d", a.auth.sendSequence)
	}
}

func TestRolloverKeepsTheSessionUp(t *testing.T) {
	old := bfd.Key{ID: 1, Type: bfd.KeyedMD5, Secret: "old"}
	next := bfd.Key{ID: 2, Type: bfd.KeyedSHA1, Secret: "next"}
	b := newBench(t, Active, keyed(old))
	b.wantSigned(old, 1, nil)

	b.configure(keyed(next, old))
	b.take()
	b.silence(100 * ms)
	if key, _, err := bfd.Verify(b.only().wire, []bfd.Key{old, next}); err != nil || *key != next {
		t.Errorf("it signs with %v: %v", key, err)
	}
	b.wantSigned(old, 2, nil)
	b.wantSigned(next, 3, nil)
	b.configure(keyed(next))
	b.wantSigned(old, 4, drop.AuthKey)
	b.wantState(bfd.Up, bfd.NoDiagnostic)
}

func TestNoKeyMeansNoPacket(t *testing.T) {
	b := newBench(t, Active, with(fast, func(c *Config) { c.Keys = new(Keys) }))
	b.silence(time.Minute)
	b.wantSilent()
}

package bfd

import (
	"bytes"
	"crypto/md5"
	"crypto/sha1"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// golden is worked out from the figure in RFC 5880 §4.1.
var (
	golden = []byte{
		0x23, 0xe0, 5, 24, 0, 0, 0, 1, 0xde, 0xad, 0xbe, 0xef,
		0, 0, 0xc3, 0x50, 0, 0x0f, 0x42, 0x40, 0, 0, 0, 0,
	}
	goldenPacket = Packet{
		Diagnostic: NeighborDown, State: Up, Flags: Poll, DetectMult: 5, MyDiscriminator: 1, YourDiscriminator: 0xdeadbeef,
		DesiredMinTx: 50 * time.Millisecond, RequiredMinRx: time.Second,
	}
)

func TestLayout(t *testing.T) {
	if got := goldenPacket.Append(nil); !bytes.Equal(got, golden) {
		t.Errorf("got  % x\nwant % x", got, golden)
	}
}

func Test6_8_6_ReceptionChecks(t *testing.T) {
	for name, c := range map[string]struct {
		change func(b []byte) []byte
		want   error
	}{
		"version 0":                 {set(0, 0x03), drop.Version},
		"version 2":                 {set(0, 0x43), drop.Version},
		"empty":                     {func([]byte) []byte { return nil }, drop.Truncated},
		"cut short":                 {func(b []byte) []byte { return b[:23] }, drop.Truncated},
		"length 23":                 {set(3, 23), drop.Length},
		"length 25 with the A bit":  {func(b []byte) []byte { return append(set(1, 0xc4, 5, 25)(b), 1) }, drop.Length},
		"length beyond the payload": {set(3, 25), drop.Truncated},
		"multiplier 0":              {set(2, 0), drop.ZeroMultiplier},
		"M with Your Discriminator": {set(1, 0xc1), drop.Multipoint},
		"My Discriminator 0":        {set(7, 0), drop.ZeroMyDiscriminator},
		"Your Discriminator 0, Up":  {set(8, 0, 0, 0, 0), drop.ZeroYourDiscriminator},
		"Your Discriminator 0, Init": {
			func(b []byte) []byte { return set(1, 0x80)(set(8, 0, 0, 0, 0)(b)) }, drop.ZeroYourDiscriminator,
		},
		"Your Discriminator 0, Down": {func(b []byte) []byte { return set(1, 0x40)(set(8, 0, 0, 0, 0)(b)) }, nil},
		"padding after the packet":   {func(b []byte) []byte { return append(b, 0, 0, 0) }, nil},
	} {
		var p Packet
		if _, err := p.Parse(c.change(slices.Clone(golden))); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func set(at int, octets ...byte) func([]byte) []byte {
	return func(b []byte) []byte {
		copy(b[at:], octets)
		return b
	}
}

func Test6_7_AuthenticationSections(t *testing.T) {
	signed := func(length byte, section ...byte) []byte {
		return append(set(1, 0xe4, 5, length)(slices.Clone(golden)), section...)
	}
	padded := func(size int) []byte { return append([]byte("key"), make([]byte, size-3)...) }
	md5Head, sha1Head := signed(48, 3, 24, 7, 0, 1, 2, 3, 4), signed(52, 4, 28, 7, 0, 1, 2, 3, 4)
	md5Sum, sha1Sum := md5.Sum(slices.Concat(md5Head, padded(16))), sha1.Sum(slices.Concat(sha1Head, padded(20)))

	for typ, want := range map[AuthType][]byte{
		SimplePassword: signed(30, 1, 6, 7, 'k', 'e', 'y'),
		MeticulousMD5:  slices.Concat(md5Head, md5Sum[:]),
		KeyedSHA1:      slices.Concat(sha1Head, sha1Sum[:]),
	} {
		key := Key{ID: 7, Type: typ, Secret: "key"}
		if got := goldenPacket.AppendSigned(nil, &key, 0x01020304); !bytes.Equal(got, want) {
			t.Errorf("%v:\ngot  % x\nwant % x", typ, got, want)
		}
		if _, _, err := Verify(set(authLengthAt, want[authLengthAt]-1)(want), []Key{key}); !errors.Is(err, drop.AuthLength) {
			t.Errorf("%v with a wrong Auth Len: %v", typ, err)
		}
	}
}

func TestAKeyDoesNotPrintItsSecret(t *testing.T) {
	if text := fmt.Sprintf("%v %+v", Key{Secret: "hunter2"}, &Key{Secret: "hunter2"}); strings.Contains(text, "hunter2") {
		t.Error(text)
	}
}

func anyPacket(t *rapid.T) Packet {
	interval := func(name string) time.Duration { return time.Duration(rapid.Uint32().Draw(t, name)) * time.Microsecond }
	return Packet{
		Diagnostic:        Diagnostic(rapid.Uint8Max(31).Draw(t, "diagnostic")),
		State:             State(rapid.Uint8Max(3).Draw(t, "state")),
		Flags:             Flags(rapid.Uint8Max(63).Draw(t, "flags")) &^ (Authenticated | Multipoint),
		DetectMult:        rapid.Uint8Min(1).Draw(t, "multiplier"),
		MyDiscriminator:   Discriminator(rapid.Uint32Min(1).Draw(t, "my")),
		YourDiscriminator: Discriminator(rapid.Uint32Min(1).Draw(t, "your")),
		DesiredMinTx:      interval("tx"), RequiredMinRx: interval("rx"), RequiredMinEchoRx: interval("echo"),
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want, got := anyPacket(t), Packet{}
		if _, err := got.Parse(want.Append(nil)); err != nil || got != want {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	})
}

func TestADigestCoversEveryBit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p, sequence := anyPacket(t), rapid.Uint32().Draw(t, "sequence")
		key := Key{Type: AuthType(rapid.Uint8Range(2, 5).Draw(t, "type"))}
		key.Secret = string(rapid.SliceOfN(rapid.Byte(), 1, key.Type.MaxSecret()).Draw(t, "secret"))
		wire := p.AppendSigned(nil, &key, sequence)
		if _, got, err := Verify(wire, []Key{key}); err != nil || got != sequence {
			t.Fatalf("got sequence number %d, %v", got, err)
		}

		bit := rapid.IntRange(0, len(wire)*8-1).Draw(t, "bit")
		wire[bit/8] ^= 1 << (bit % 8)
		whole, err := p.Parse(wire)
		if err == nil {
			_, _, err = Verify(whole, []Key{key})
		}
		if err == nil {
			t.Fatalf("it passes with bit %d flipped", bit)
		}
	})
}

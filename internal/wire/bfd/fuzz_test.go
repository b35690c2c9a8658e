package bfd

import (
	"bytes"
	"errors"
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

func FuzzControlPacket(f *testing.F) {
	var keys []Key
	seed := Packet{State: Up, DetectMult: 3, MyDiscriminator: 1, YourDiscriminator: 2}
	f.Add(seed.Append(nil))
	for kind := SimplePassword; kind <= MeticulousSHA1; kind++ {
		keys = append(keys, Key{ID: uint8(kind), Type: kind, Secret: "secret"})
		f.Add(seed.AppendSigned(nil, &keys[len(keys)-1], 7))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var p Packet
		whole, err := p.Parse(b)
		if _, counted := errors.AsType[drop.Reason](err); counted {
			return
		}
		if err != nil || len(whole) != int(b[LengthAt]) || !bytes.HasPrefix(b, whole) {
			t.Fatalf("it is cut to % x, %v", whole, err)
		}
		if p.DetectMult == 0 || p.MyDiscriminator == 0 || p.Flags.Has(Multipoint) && p.YourDiscriminator != 0 {
			t.Fatalf("%+v is accepted", p)
		}
		again := p.Append(nil)
		if again[LengthAt] = b[LengthAt]; !bytes.HasPrefix(whole, again) {
			t.Fatalf("%+v is written as % x", p, again)
		}
		if !p.Flags.Has(Authenticated) {
			return
		}
		// Only what the holder of the key would send passes.
		if key, sequence, err := Verify(whole, keys); err == nil && !bytes.Equal(p.AppendSigned(nil, key, sequence), whole) {
			t.Fatalf("key %v vouches for it", key)
		}
	})
}

// Package bfd encodes and decodes BFD Control packets (RFC 5880 §4).
package bfd

import (
	"encoding/binary"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

const (
	version = 1

	// HeaderSize is the size of a packet without authentication.
	HeaderSize = 24
	// LengthAt is the offset of the Length field.
	LengthAt = 3
	// MaxSize is the size of a packet with the longest authentication section.
	MaxSize = HeaderSize + 28
)

// Flags are the six flag bits of a packet.
type Flags uint8

// The flags.
const (
	Multipoint Flags = 1 << iota
	Demand
	Authenticated
	ControlPlaneIndependent
	Final
	Poll
)

// Has reports whether any of the given flags is set.
func (f Flags) Has(flags Flags) bool { return f&flags != 0 }

// Packet is the mandatory section of a Control packet. Intervals travel as
// 32-bit counts of microseconds.
type Packet struct {
	Diagnostic        Diagnostic
	State             State
	Flags             Flags
	DetectMult        uint8
	MyDiscriminator   Discriminator
	YourDiscriminator Discriminator
	DesiredMinTx      time.Duration
	RequiredMinRx     time.Duration
	RequiredMinEchoRx time.Duration
}

// Append appends the packet to b, with a Length that covers only this section.
func (p *Packet) Append(b []byte) []byte {
	b = append(b, version<<5|byte(p.Diagnostic&0x1f), byte(p.State)<<6|byte(p.Flags&0x3f), p.DetectMult, HeaderSize)
	b = binary.BigEndian.AppendUint32(b, uint32(p.MyDiscriminator))
	b = binary.BigEndian.AppendUint32(b, uint32(p.YourDiscriminator))
	b = binary.BigEndian.AppendUint32(b, uint32(p.DesiredMinTx/time.Microsecond))
	b = binary.BigEndian.AppendUint32(b, uint32(p.RequiredMinRx/time.Microsecond))
	return binary.BigEndian.AppendUint32(b, uint32(p.RequiredMinEchoRx/time.Microsecond))
}

// Parse decodes the packet at the start of b into p, and returns the part of b
// that its Length covers. It makes those checks of RFC 5880 §6.8.6 that need no
// session, with the M bit treated as RFC 8562 §5.13.2 says. The error is a
// drop.Reason.
func (p *Packet) Parse(b []byte) (whole []byte, err error) {
	if len(b) > 0 && b[0]>>5 != version {
		return nil, drop.Version
	}
	if len(b) < HeaderSize {
		return nil, drop.Truncated
	}
	*p = Packet{
		Diagnostic:        Diagnostic(b[0] & 0x1f),
		State:             State(b[1] >> 6),
		Flags:             Flags(b[1] & 0x3f),
		DetectMult:        b[2],
		MyDiscriminator:   Discriminator(binary.BigEndian.Uint32(b[4:])),
		YourDiscriminator: Discriminator(binary.BigEndian.Uint32(b[8:])),
		DesiredMinTx:      time.Duration(binary.BigEndian.Uint32(b[12:])) * time.Microsecond,
		RequiredMinRx:     time.Duration(binary.BigEndian.Uint32(b[16:])) * time.Microsecond,
		RequiredMinEchoRx: time.Duration(binary.BigEndian.Uint32(b[20:])) * time.Microsecond,
	}
	length, multipoint := int(b[LengthAt]), p.Flags.Has(Multipoint)
	switch {
	case length < HeaderSize, length < HeaderSize+2 && p.Flags.Has(Authenticated):
		return nil, drop.Length
	case length > len(b):
		return nil, drop.Truncated
	case p.DetectMult == 0:
		return nil, drop.ZeroMultiplier
	case multipoint && p.YourDiscriminator != 0:
		return nil, drop.Multipoint
	case p.MyDiscriminator == 0:
		return nil, drop.ZeroMyDiscriminator
	case !multipoint && p.YourDiscriminator == 0 && p.State > Down:
		return nil, drop.ZeroYourDiscriminator
	}
	return b[:length], nil
}

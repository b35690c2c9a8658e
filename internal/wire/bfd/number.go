package bfd

import (
	"encoding/binary"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// A receiver counts loss by a number that the sender steps in each packet (RFC 9978). That is in
// the authentication section, or else in a trailer of our own, which the packet's Length and its
// digest do not cover. A receiver that knows of no trailer passes over it (RFC 5880 §6.8.6):
//
//	2 octets  type, 0x7071
//	2 octets  length of the rest, 8
//	4 octets  the packet's two discriminators, XORed
//	4 octets  the number
const (
	// NumberSize is the size of the number, which ends both a NULL section and a trailer.
	NumberSize = 4
	// NullSize is the size of a NULL authentication section.
	NullSize = 8
	// TrailerSize is the size of a trailer.
	TrailerSize = 12
	// TrailerStart is its type and its length.
	TrailerStart = 0x7071_0008
	// SequenceAt is the offset of an authentication section's sequence number.
	SequenceAt = HeaderSize + 4
)

// AppendNull adds a NULL authentication section to b, which holds just a packet without any
// (RFC 9978 §5). Its sequence number is zero.
func AppendNull(b []byte) []byte {
	b[1] |= byte(Authenticated)
	b[LengthAt] = HeaderSize + NullSize
	return append(b, byte(NullAuth), NullSize, 0, 0, 0, 0, 0, 0)
}

// AuthOf returns the type of authentication that a packet from Parse claims.
func AuthOf(whole []byte) AuthType {
	if !Flags(whole[1]).Has(Authenticated) {
		return NoAuth
	}
	return AuthType(whole[authTypeAt])
}

// VerifyNull checks a section whose type is NullAuth. Its key ID and its reserved octet are
// ignored (RFC 9978 §5). The error is a drop.Reason.
func VerifyNull(whole []byte) error {
	if whole[authLengthAt] != NullSize || len(whole) != HeaderSize+NullSize {
		return drop.AuthLength
	}
	return nil
}

// AppendTrailer appends a trailer for the packet to b. Its number is zero.
func (p *Packet) AppendTrailer(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, TrailerStart)
	b = binary.BigEndian.AppendUint32(b, uint32(p.MyDiscriminator^p.YourDiscriminator))
	return append(b, 0, 0, 0, 0)
}

// HasTrailer reports whether b begins with a trailer for the packet.
func (p *Packet) HasTrailer(b []byte) bool {
	return len(b) >= TrailerSize && binary.BigEndian.Uint32(b) == TrailerStart &&
		binary.BigEndian.Uint32(b[4:]) == uint32(p.MyDiscriminator^p.YourDiscriminator)
}

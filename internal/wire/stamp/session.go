package stamp

import (
	"encoding/binary"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// SessionSize is that of an encoded Session.
const SessionSize = 16

// Session ties a probe to a BFD session between two agents. It shows that the sender is no
// stranger, and has the answer go the way of that session's packets.
//
//	4 octets  the sender's discriminator
//	4 octets  the reflector's discriminator
//	1 octet   flags: the lowest bit is Short
//	1 octet   TTL
//	2 octets  MTU
//	4 octets  Ifindex
type Session struct {
	Sender, Reflector bfd.Discriminator
	// Short asks for an answer that ends with this TLV, so that padding tries only the way there.
	Short bool

	// The reflector fills in these: the outermost TTL that the probe arrived with, and the
	// interface that it came by.
	TTL     uint8
	MTU     uint16
	Ifindex int32
}

// Put encodes the session into a TLV's value.
func (s *Session) Put(b []byte) {
	binary.BigEndian.PutUint32(b, uint32(s.Sender))
	binary.BigEndian.PutUint32(b[4:], uint32(s.Reflector))
	b[8], b[9] = 0, s.TTL
	if s.Short {
		b[8] = 1
	}
	binary.BigEndian.PutUint16(b[10:], s.MTU)
	binary.BigEndian.PutUint32(b[12:], uint32(s.Ifindex))
}

// ParseSession decodes a TLV's value, if it is of the right size.
func ParseSession(b []byte) (Session, bool) {
	if len(b) != SessionSize {
		return Session{}, false
	}
	return Session{
		Sender: bfd.Discriminator(binary.BigEndian.Uint32(b)), Reflector: bfd.Discriminator(binary.BigEndian.Uint32(b[4:])),
		Short: b[8]&1 != 0, TTL: b[9], MTU: binary.BigEndian.Uint16(b[10:]), Ifindex: int32(binary.BigEndian.Uint32(b[12:])),
	}, true
}

// WithSession appends a Session.
func (ts TLVs) WithSession(s *Session) TLVs {
	var value [SessionSize]byte
	s.Put(value[:])
	return ts.With(OfSession, value[:])
}

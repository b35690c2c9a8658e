package lspping

import (
	"encoding/binary"
	"net/netip"
)

// family is the size of an address.
type family int

const (
	ipv4 family = 4
	ipv6 family = 16
)

// reader takes fields off a TLV's value. Past the end it yields zeroes and
// remembers the fault, so that a parser can read as the RFC's figure does.
type reader struct {
	rest []byte
	bad  bool
}

// done reports whether the value held exactly the fields that were read.
func (r *reader) done() bool { return !r.bad && len(r.rest) == 0 }

func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.bad = true
		return make([]byte, n)
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) skip(n int) *reader {
	r.take(n)
	return r
}

func (r *reader) uint8() uint8   { return r.take(1)[0] }
func (r *reader) uint16() uint16 { return binary.BigEndian.Uint16(r.take(2)) }

func (r *reader) uint32() uint32 { return binary.BigEndian.Uint32(r.take(4)) }

func (r *reader) addr(f family) netip.Addr {
	addr, _ := netip.AddrFromSlice(r.take(int(f)))
	return addr
}

// prefix reads an address and a length. Host bits should be zero, and are cleared.
func (r *reader) prefix(f family) netip.Prefix {
	prefix, err := r.addr(f).Prefix(int(r.uint8()))
	r.bad = r.bad || err != nil
	return prefix
}

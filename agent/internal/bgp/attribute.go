package bgp

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// The BFD Discriminator attribute (RFC 9026 §3.1.6).
const (
	attributeType = 38
	modeP2MP      = 1
	tlvSource     = 1
	fixedSize     = 5 // mode and discriminator
	minSize       = 11
)

// errOtherMode marks an attribute that is well formed, but not meant for us.
var errOtherMode = errors.New("the BFD mode is not P2MP")

// Attribute names the head of a point-to-multipoint BFD session.
type Attribute struct {
	Discriminator bfd.Discriminator
	Source        netip.Addr
}

func (a Attribute) compare(b Attribute) int {
	return cmp.Or(a.Source.Compare(b.Source), cmp.Compare(a.Discriminator, b.Discriminator))
}

// marshal returns the attribute's value, without flags, type and length.
func (a Attribute) marshal() []byte {
	source := a.Source.AsSlice()
	b := binary.BigEndian.AppendUint32([]byte{modeP2MP}, uint32(a.Discriminator))
	return append(append(b, tlvSource, byte(len(source))), source...)
}

// parseAttribute reads an attribute's value. Any error but errOtherMode means
// that it is malformed.
func parseAttribute(b []byte) (Attribute, error) {
	if len(b) < minSize {
		return Attribute{}, fmt.Errorf("it has %d octets, and needs at least %d", len(b), minSize)
	}
	source, err := parseTLVs(b[fixedSize:])
	discriminator := bfd.Discriminator(binary.BigEndian.Uint32(b[1:]))
	switch {
	case err != nil:
		return Attribute{}, err
	case b[0] != modeP2MP:
		return Attribute{}, errOtherMode
	case !source.IsValid():
		return Attribute{}, errors.New("it has no Source IP Address TLV")
	case discriminator == 0: // No session has it (RFC 5880 §6.8.1).
		return Attribute{}, errors.New("its discriminator is zero")
	}
	return Attribute{discriminator, source}, nil
}

// parseTLVs checks every TLV and returns the first source address, if any.
func parseTLVs(b []byte) (source netip.Addr, err error) {
	for len(b) > 0 {
		if len(b) < 2 || len(b) < 2+int(b[1]) {
			return netip.Addr{}, fmt.Errorf("its TLV of type %d is cut short", b[0])
		}
		kind, value := b[0], b[2:2+int(b[1])]
		b = b[2+len(value):]
		if kind != tlvSource {
			continue
		}
		addr, ok := netip.AddrFromSlice(value)
		if !ok {
			return netip.Addr{}, fmt.Errorf("its source address has %d octets, and needs 4 or 16", len(value))
		}
		source = cmp.Or(source, addr)
	}
	return source, nil
}

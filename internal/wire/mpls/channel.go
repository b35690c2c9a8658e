package mpls

import (
	"encoding/binary"
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// Channel is the type of an associated channel (RFC 5586 §2.1).
type Channel uint16

// The channel types that carry BFD (RFC 5885 §3.2, RFC 6428 §3.3, RFC 9780 §3.2).
const (
	ChannelBFD           Channel = 0x0007
	ChannelMultipointBFD Channel = 0x0013
	ChannelIPv4          Channel = 0x0021
	ChannelContinuity    Channel = 0x0022
	ChannelIPv6          Channel = 0x0057
)

// ACHSize is the size of an Associated Channel Header.
const ACHSize = 4

// AppendACH appends an Associated Channel Header.
func AppendACH(b []byte, c Channel) []byte {
	return binary.BigEndian.AppendUint16(append(b, 0x10, 0), uint16(c))
}

// ParseACH decodes the header at the start of b. The error is a drop.Reason.
func ParseACH(b []byte) (c Channel, rest []byte, err error) {
	switch {
	case len(b) < ACHSize:
		return 0, nil, drop.Truncated
	case b[0] != 0x10: // The first nibble, and version 0.
		return 0, nil, drop.ChannelHeader
	}
	return Channel(binary.BigEndian.Uint16(b[2:])), b[ACHSize:], nil
}

// AppendSourceAddress appends the Source Address TLV of RFC 7212 §4.1.
func AppendSourceAddress(b []byte, addr netip.Addr) []byte {
	size, family := byte(addr.BitLen()/8), byte(2)
	if addr.Is4() {
		family = 1
	}
	return append(append(b, 0, 0, 0, 4+size, 0, 0, 0, family), addr.AsSlice()...)
}

// ParseSourceAddress decodes the TLV at the start of b. The error is a drop.Reason.
func ParseSourceAddress(b []byte) (netip.Addr, error) {
	const lead = 8
	if len(b) < lead || b[0] != 0 {
		return netip.Addr{}, drop.SourceAddress
	}
	length, family := binary.BigEndian.Uint16(b[2:]), binary.BigEndian.Uint16(b[6:])
	switch b = b[lead:]; {
	case family == 1 && length == 4+4 && len(b) >= 4:
		return netip.AddrFrom4([4]byte(b)), nil
	case family == 2 && length == 4+16 && len(b) >= 16:
		return netip.AddrFrom16([16]byte(b)), nil
	}
	return netip.Addr{}, drop.SourceAddress
}

// Package ipudp encodes and decodes UDP datagrams with their IPv4 or IPv6
// header. The agent does this itself because the kernel refuses the addresses
// and TTLs that OAM packets carry.
package ipudp

import (
	"encoding/binary"
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// EtherTypes of the two families.
const (
	EtherTypeIPv4 = 0x0800
	EtherTypeIPv6 = 0x86dd
)

// Header sizes, without options.
const (
	IPv4HeaderSize = 20
	IPv6HeaderSize = 40
	UDPHeaderSize  = 8
)

// IP protocol numbers.
const (
	protoHopByHop    = 0
	ProtoUDP         = 17
	protoRouting     = 43
	protoFragment    = 44
	protoDestination = 60
)

// NetworkControl is the TOS octet of class selector 6, which routing protocols use.
const NetworkControl = 0xc0

// Header holds the IP and UDP fields of a datagram. An IPv4-mapped address is
// an IPv6 address here.
type Header struct {
	Src, Dst         netip.Addr
	SrcPort, DstPort uint16
	TTL              uint8
	TOS              uint8
}

// EtherType returns the EtherType of an unlabelled frame that carries h.
func (h *Header) EtherType() uint16 {
	if h.Src.Is4() {
		return EtherTypeIPv4
	}
	return EtherTypeIPv6
}

// Append appends the datagram to b. Both addresses must be of one family.
func (h *Header) Append(b, payload []byte) []byte {
	return h.appendUDP(h.AppendIP(b, ProtoUDP, UDPHeaderSize+len(payload)), payload)
}

// AppendVia appends an IPv6 datagram that visits the segments on its way, with a
// Segment Routing Header (RFC 8754 §2). They are given as 16 octets each, in order.
func (h *Header) AppendVia(b []byte, segments string, payload []byte) []byte {
	const size, typeSRH = 16, 4
	n, first := len(segments)/size, *h
	first.Dst = netip.AddrFrom16([size]byte([]byte(segments[:size])))
	b = first.AppendIP(b, protoRouting, 8+size*(n+1)+UDPHeaderSize+len(payload))
	b = append(b, ProtoUDP, byte(2*(n+1)), typeSRH, byte(n), byte(n), 0, 0, 0)
	for b = append(b, h.Dst.AsSlice()...); n > 0; n-- { // The list runs backwards.
		b = append(b, segments[(n-1)*size:n*size]...)
	}
	return h.appendUDP(b, payload)
}

func (h *Header) appendUDP(b, payload []byte) []byte {
	start, size := len(b), UDPHeaderSize+len(payload)
	b = binary.BigEndian.AppendUint16(b, h.SrcPort)
	b = binary.BigEndian.AppendUint16(b, h.DstPort)
	b = binary.BigEndian.AppendUint16(b, uint16(size))
	b = append(b, 0, 0)
	b = append(b, payload...)

	checksum := ^fold(sum(h.pseudoSum(size), b[start:]))
	if checksum == 0 {
		checksum = 0xffff // Zero would mean "no checksum" (RFC 768).
	}
	binary.BigEndian.PutUint16(b[start+6:], checksum)
	return b
}

// AppendIP appends only the IP header, for a payload of the given size.
func (h *Header) AppendIP(b []byte, proto uint8, size int) []byte {
	if !h.Src.Is4() {
		src, dst := h.Src.As16(), h.Dst.As16()
		b = binary.BigEndian.AppendUint32(b, 6<<28|uint32(h.TOS)<<20)
		b = binary.BigEndian.AppendUint16(b, uint16(size))
		b = append(b, proto, h.TTL)
		return append(append(b, src[:]...), dst[:]...)
	}
	const dontFragment = 0x40 // It also frees the ID from being unique (RFC 6864).
	start := len(b)
	src, dst := h.Src.As4(), h.Dst.As4()
	b = append(b, 0x45, h.TOS)
	b = binary.BigEndian.AppendUint16(b, uint16(IPv4HeaderSize+size))
	b = append(b, 0, 0, dontFragment, 0, h.TTL, proto, 0, 0)
	b = append(append(b, src[:]...), dst[:]...)
	binary.BigEndian.PutUint16(b[start+10:], ^fold(sum(0, b[start:])))
	return b
}

// Parse decodes the datagram at the start of b into h and returns its payload,
// which shares b's memory. IP options are skipped. The error is a drop.Reason.
func (h *Header) Parse(b []byte) (payload []byte, err error) {
	proto, rest, err := h.ParseIP(b)
	if err != nil {
		return nil, err
	}
	return h.ParseUDP(proto, rest)
}

// ParseIP decodes only the IP header, and returns what follows with its protocol.
func (h *Header) ParseIP(b []byte) (proto uint8, rest []byte, err error) {
	switch h.SrcPort, h.DstPort = 0, 0; {
	case len(b) == 0:
		return 0, nil, drop.Truncated
	case b[0]>>4 == 4:
		return h.parseIPv4(b)
	case b[0]>>4 == 6:
		return h.parseIPv6(b)
	}
	return 0, nil, drop.IPHeader
}

func (h *Header) parseIPv4(b []byte) (uint8, []byte, error) {
	if len(b) < IPv4HeaderSize {
		return 0, nil, drop.Truncated
	}
	headerSize, total := int(b[0]&0xf)*4, int(binary.BigEndian.Uint16(b[2:]))
	switch {
	case headerSize < IPv4HeaderSize || total < headerSize:
		return 0, nil, drop.IPHeader
	case total > len(b):
		return 0, nil, drop.Truncated
	case fold(sum(0, b[:headerSize])) != 0xffff:
		return 0, nil, drop.Checksum
	case binary.BigEndian.Uint16(b[6:])&0x3fff != 0:
		return 0, nil, drop.Fragment
	}
	h.TOS, h.TTL = b[1], b[8]
	h.Src, h.Dst = netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
	return b[9], b[headerSize:total], nil
}

func (h *Header) parseIPv6(b []byte) (uint8, []byte, error) {
	if len(b) < IPv6HeaderSize {
		return 0, nil, drop.Truncated
	}
	total := IPv6HeaderSize + int(binary.BigEndian.Uint16(b[4:]))
	if total > len(b) {
		return 0, nil, drop.Truncated
	}
	h.TOS, h.TTL = b[0]<<4|b[1]>>4, b[7]
	h.Src, h.Dst = netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:]))

	next, rest := b[6], b[IPv6HeaderSize:total]
	for next == protoHopByHop || next == protoDestination {
		if len(rest) < 2 || len(rest) < (int(rest[1])+1)*8 {
			return 0, nil, drop.Truncated
		}
		next, rest = rest[0], rest[(int(rest[1])+1)*8:]
	}
	if next == protoFragment {
		return 0, nil, drop.Fragment
	}
	return next, rest, nil
}

// ParseUDP goes on from ParseIP.
func (h *Header) ParseUDP(proto uint8, b []byte) ([]byte, error) {
	if proto != ProtoUDP {
		return nil, drop.NotUDP
	}
	if len(b) < UDPHeaderSize {
		return nil, drop.Truncated
	}
	size := int(binary.BigEndian.Uint16(b[4:]))
	if size < UDPHeaderSize || size > len(b) {
		return nil, drop.Truncated
	}
	h.SrcPort, h.DstPort = binary.BigEndian.Uint16(b), binary.BigEndian.Uint16(b[2:])

	checksum, pseudo := binary.BigEndian.Uint16(b[6:]), h.pseudoSum(size)
	switch {
	case checksum == 0 && h.Src.Is4():
		// The sender computed none, which IPv4 allows.
	case checksum == fold(pseudo):
		// The sender left the rest to a network card, and the packet
		// reached us over a virtual link that has none.
	case checksum == 0 || fold(sum(pseudo, b[:size])) != 0xffff:
		return nil, drop.Checksum
	}
	return b[UDPHeaderSize:size], nil
}

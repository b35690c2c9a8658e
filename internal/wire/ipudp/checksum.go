package ipudp

import "encoding/binary"

// pseudoSum sums the pseudo-header of a UDP datagram of the given size.
func (h *Header) pseudoSum(size int) uint64 {
	acc := uint64(ProtoUDP + size)
	if h.Src.Is4() {
		src, dst := h.Src.As4(), h.Dst.As4()
		return sum(sum(acc, src[:]), dst[:])
	}
	src, dst := h.Src.As16(), h.Dst.As16()
	return sum(sum(acc, src[:]), dst[:])
}

// sum adds b to a one's complement sum whose carries are not yet folded (RFC 1071).
func sum(acc uint64, b []byte) uint64 {
	for ; len(b) >= 4; b = b[4:] {
		acc += uint64(binary.BigEndian.Uint32(b))
	}
	if len(b) >= 2 {
		acc += uint64(binary.BigEndian.Uint16(b))
		b = b[2:]
	}
	if len(b) == 1 {
		acc += uint64(b[0]) << 8
	}
	return acc
}

func fold(acc uint64) uint16 {
	for acc > 0xffff {
		acc = acc>>16 + acc&0xffff
	}
	return uint16(acc)
}

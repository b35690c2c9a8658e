package frame

// Shape lets the kernel know a peer's packet when that is numbered another way, or no longer, or for
// the first time. Such a frame shows that the peer is alive, and goes on to the agent. The zero
// value has the kernel know none.
type Shape struct {
	// PacketAt is the offset of the BFD packet, and PacketSize its size without a NULL section.
	PacketAt, PacketSize uint16
	// PlainSize is the size of the frame without padding, and without the Added octets of a NULL
	// section or a trailer.
	PlainSize, Added uint16
}

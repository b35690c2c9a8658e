package ipudp

import "encoding/binary"

// ChecksumAt returns where a valid datagram has its UDP checksum, if that changes with its
// payload. It returns zero if the sender computed none, or left it to a network card.
func ChecksumAt(datagram []byte) int {
	var h Header
	_, udp, err := h.ParseIP(datagram)
	if err != nil || len(udp) < UDPHeaderSize {
		return 0
	}
	size, checksum := binary.BigEndian.Uint16(udp[4:]), binary.BigEndian.Uint16(udp[6:])
	if checksum == 0 || checksum == fold(h.pseudoSum(int(size))) {
		return 0
	}
	return cap(datagram) - cap(udp) + 6
}

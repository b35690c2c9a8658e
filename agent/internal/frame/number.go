package frame

import (
	"encoding/binary"
	"errors"
	"syscall"

	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Place says where a frame has the number that loss is counted by. It is zero for one without.
type Place struct {
	At uint16
	// ChecksumAt is that of the innermost UDP checksum, or zero if none follows the number. An
	// outer one never changes, since the inner makes up for the number.
	ChecksumAt uint16
}

// ReachedQueue reports whether a frame that was sent with this result got as far as its interface's
// queue, and so has used its number. What the queue or an egress filter drops, the link has lost.
func ReachedQueue(err error) bool { return err == nil || errors.Is(err, syscall.ENOBUFS) }

// Read returns a frame's number.
func (p Place) Read(frame []byte) uint32 { return binary.BigEndian.Uint32(frame[p.At:]) }

// Write gives a frame another number, if it has any, and mends its checksum (RFC 1624).
func (p Place) Write(frame []byte, number uint32) {
	if p.At == 0 {
		return
	}
	if p.ChecksumAt != 0 {
		const ones = 0xffff
		shift := p.At % 2 * 8 // At an odd offset its octets change places in the sum.
		checksum := frame[p.ChecksumAt:]
		sum := ones - uint64(binary.BigEndian.Uint16(checksum))
		sum += ones - uint64(p.Read(frame))<<shift%ones
		sum += uint64(number) << shift
		binary.BigEndian.PutUint16(checksum, uint16(ones-sum%ones))
	}
	binary.BigEndian.PutUint32(frame[p.At:], number)
}

// PlaceOf returns the Place of an offset in the body of a frame that AppendBody has made.
// The frame may have been appended to labels.
func (w *Wrapping) PlaceOf(frame, body []byte, at int) Place {
	const checksumSize = 2
	bodyAt := len(frame) - len(body)
	p := Place{At: uint16(bodyAt + at)}
	switch {
	case !w.Bare:
		p.ChecksumAt = uint16(bodyAt - checksumSize)
	case w.Tunnel.DstPort != 0:
		p.ChecksumAt = uint16(bodyAt - len(w.Lead) - checksumSize)
	}
	return p
}

// PlaceOf returns the Place of an offset in the payload of a frame that has been unwrapped.
func (a *Arrival) PlaceOf(in *In, at int) Place {
	offset := func(part []byte) int { return cap(in.Data) - cap(part) }
	p := Place{At: uint16(offset(a.Payload) + at)}
	if checksumAt := ipudp.ChecksumAt(a.datagram); checksumAt != 0 {
		p.ChecksumAt = uint16(offset(a.datagram) + checksumAt)
	}
	return p
}

// TrailEnd returns the offset in the payload of what follows a BFD packet of some size, and
// the TLV that its channel puts after it.
func (a *Arrival) TrailEnd(size int) int {
	const tlvHeaderSize = 4
	if a.Channel != mpls.ChannelContinuity && a.Channel != mpls.ChannelMultipointBFD {
		return size
	}
	return size + tlvHeaderSize + int(binary.BigEndian.Uint16(a.Payload[size+2:])) // Unwrap has checked it.
}

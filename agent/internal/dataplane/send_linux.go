package dataplane

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

// The sending sockets.
const (
	toNeighbour = iota
	routed4
	routed6
	// usual4 takes those routed packets whose IPv4 header the kernel can write for us.
	usual4
	outputs
)

// The fields of a usual header.
const (
	usualTOS = ipudp.NetworkControl
	usualTTL = 255
)

// envelope is the memory that addresses one frame.
type envelope struct {
	iov     unix.Iovec
	control struct {
		header unix.Cmsghdr
		info   [3]uint64 // An in_pktinfo or an in6_pktinfo.
	}
	name unix.RawSockaddrAny
}

// sender writes batches of frames, one system call for each socket.
type sender struct {
	fds       [outputs]int
	messages  [batchSize]mmsghdr
	envelopes [batchSize]envelope
	frames    [batchSize]*frame.Out
}

func newSender() (*sender, error) {
	s := &sender{fds: [outputs]int{-1, -1, -1, -1}}
	for i, kind := range [outputs][3]int{
		toNeighbour: {unix.AF_PACKET, unix.SOCK_DGRAM, 0},
		routed4:     {unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_RAW},
		routed6:     {unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_RAW},
		usual4:      {unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_UDP},
	} {
		fd, err := socket(kind[0], kind[1], kind[2])
		if i == routed6 && errors.Is(err, unix.EAFNOSUPPORT) {
			continue
		}
		if err != nil {
			return s, err
		}
		s.fds[i] = fd
		// Packets for a neighbour that does not answer wait in this buffer.
		if err := grow(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF); err != nil {
			return s, fmt.Errorf("size a send buffer: %w", err)
		}
	}
	return s, writeUsualHeaders(s.fds[usual4])
}

// writeUsualHeaders makes a raw UDP socket write the header that ipudp would. That saves
// time towards a neighbour: for a packet that brings its own header, the kernel makes
// and destroys a route entry.
func writeUsualHeaders(fd int) error {
	set := func(option, value int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_IP, option, value) }
	err := errors.Join(
		set(unix.IP_TOS, usualTOS), set(unix.IP_TTL, usualTTL),
		set(unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO), // Don't Fragment, and an ID of zero.
		set(unix.IP_TRANSPARENT, 1),                    // Any source, as with a header of our own.
		// Unbound, it would be given a copy of every UDP packet. This group is never assigned.
		attachFilter(fd, rejectAll()), unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{224, 0, 0, 0}}),
	)
	if err != nil {
		return fmt.Errorf("set up a raw UDP socket: %w", err)
	}
	return nil
}

// usual reports whether an IPv4 packet is unicast UDP, with just the header that usual4 writes.
func usual(packet []byte) bool {
	const plain, dontFragment, multicast = 0x45, 0x40, 224
	return [2]byte(packet) == [2]byte{plain, usualTOS} &&
		[6]byte(packet[4:]) == [6]byte{0, 0, dontFragment, 0, usualTTL, ipudp.ProtoUDP} &&
		packet[16] < multicast
}

func (s *sender) close() {
	for _, fd := range s.fds {
		if fd >= 0 {
			unix.Close(fd)
		}
	}
}

func outputOf(f *frame.Out) int {
	switch {
	case f.Exit.EtherType != 0:
		return toNeighbour
	case f.Data[0]>>4 != 4:
		return routed6
	case usual(f.Data):
		return usual4
	default:
		return routed4
	}
}

func (s *sender) write(frames []frame.Out) {
	for output, fd := range s.fds {
		n := 0
		for i := range frames {
			if outputOf(&frames[i]) != output {
				continue
			}
			s.address(n, output, &frames[i])
			if n++; n == batchSize {
				s.flush(fd, n)
				n = 0
			}
		}
		s.flush(fd, n)
	}
}

// flush sends the first n messages. The kernel stops at one that fails.
func (s *sender) flush(fd, n int) {
	for i := 0; i < n; {
		sent, err := mmsg(unix.SYS_SENDMMSG, fd, s.messages[i:n])
		if fd < 0 {
			err = unix.EAFNOSUPPORT
		}
		if err != nil {
			s.frames[i].Err, sent = err, 1
		}
		i += sent
	}
}

// address fills message i. Routed packets carry their source address beside
// them as well, because routing does not look into the header.
func (s *sender) address(i, output int, f *frame.Out) {
	e, header := &s.envelopes[i], &s.messages[i].header
	s.frames[i], f.Err = f, nil
	data := f.Data
	if output == usual4 {
		data = data[ipudp.IPv4HeaderSize:]
	}
	e.iov.Base = &data[0]
	e.iov.SetLen(len(data))
	name, info := unsafe.Pointer(&e.name), unsafe.Pointer(&e.control.info)
	*header = unix.Msghdr{Iov: &e.iov, Iovlen: 1, Name: (*byte)(name)}

	switch output {
	case toNeighbour:
		to := unix.RawSockaddrLinklayer{Family: unix.AF_PACKET, Protocol: htons(f.Exit.EtherType), Ifindex: f.Exit.Ifindex}
		to.Halen = uint8(copy(to.Addr[:], f.Exit.MAC[:]))
		*(*unix.RawSockaddrLinklayer)(name), header.Namelen = to, unix.SizeofSockaddrLinklayer
	case routed4, usual4:
		*(*unix.RawSockaddrInet4)(name) = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: [4]byte(f.Data[16:])}
		*(*unix.Inet4Pktinfo)(info) = unix.Inet4Pktinfo{Ifindex: f.Exit.Ifindex, Spec_dst: [4]byte(f.Data[12:])}
		header.Namelen = unix.SizeofSockaddrInet4
		e.attach(header, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)
	case routed6:
		*(*unix.RawSockaddrInet6)(name) = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: [16]byte(f.Data[24:])}
		*(*unix.Inet6Pktinfo)(info) = unix.Inet6Pktinfo{Ifindex: uint32(f.Exit.Ifindex), Addr: [16]byte(f.Data[8:])}
		header.Namelen = unix.SizeofSockaddrInet6
		e.attach(header, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)
	}
}

func (e *envelope) attach(header *unix.Msghdr, level, typ int32, size int) {
	e.control.header = unix.Cmsghdr{Level: level, Type: typ}
	e.control.header.SetLen(unix.CmsgLen(size))
	header.Control = (*byte)(unsafe.Pointer(&e.control))
	header.SetControllen(unix.CmsgSpace(size))
}

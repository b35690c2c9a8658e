package dataplane

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
)

// The sending sockets. The kernel routes a raw packet by its socket's protocol and TOS,
// and not by those in its header, so each protocol has a socket of its own.
const (
	toNeighbour = iota
	routed4
	routed6
	// usual4 takes those routed packets whose IPv4 header the kernel can write for us.
	usual4
	l2tp4
	l2tp6
	outputs
)

// Priority is that of our packets in Linux's queues: TC_PRIO_CONTROL.
const Priority = 7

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

// linkSockaddr is a sockaddr_ll with room for the longest address. The kernel refuses one
// that is too short for the interface's own, even where it needs none.
type linkSockaddr struct {
	family, protocol uint16
	ifindex          int32
	_                [3]byte
	addrLen          uint8
	addr             [32]byte
}

// sender writes batches of frames, one system call for each socket.
type sender struct {
	fds       [outputs]int
	messages  [batchSize]mmsghdr
	envelopes [batchSize]envelope
	frames    [batchSize]*frame.Out
}

func newSender() (*sender, error) {
	s := new(sender)
	for i := range s.fds {
		s.fds[i] = -1
	}
	for i, kind := range [outputs]struct{ family, typ, protocol int }{
		toNeighbour: {unix.AF_PACKET, unix.SOCK_DGRAM, 0},
		routed4:     {unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_UDP},
		routed6:     {unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_UDP},
		usual4:      {unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_UDP},
		l2tp4:       {unix.AF_INET, unix.SOCK_RAW, l2tp.Protocol},
		l2tp6:       {unix.AF_INET6, unix.SOCK_RAW, l2tp.Protocol},
	} {
		fd, err := socket(kind.family, kind.typ, kind.protocol)
		if kind.family == unix.AF_INET6 && errors.Is(err, unix.EAFNOSUPPORT) {
			continue
		}
		if err != nil {
			return s, err
		}
		s.fds[i] = fd
		switch kind.family {
		case unix.AF_INET:
			err = setUpRaw4(fd, i == usual4)
		case unix.AF_INET6:
			err = setUpRaw6(fd)
		}
		err = errors.Join(err,
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, Priority), // It comes last, since IP_TOS sets it too.
			grow(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF),                       // Packets wait there for a neighbour that does not answer.
		)
		if err != nil {
			return s, fmt.Errorf("set up a sending socket of family %d: %w", kind.family, err)
		}
	}
	return s, nil
}

// Unbound, a raw socket would be given a copy of every packet of its protocol. These
// groups are never assigned.
var (
	nowhere4 = unix.SockaddrInet4{Addr: [4]byte{224, 0, 0, 0}}
	nowhere6 = unix.SockaddrInet6{Addr: [16]byte{0xff, 0x0e}}
)

// setUpRaw4 makes a raw socket take whole packets, or else write the header that ipudp
// would. That saves time towards a neighbour: for a packet that brings its own header, the
// kernel makes and destroys a route entry.
func setUpRaw4(fd int, writeHeaders bool) error {
	set := func(option, value int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_IP, option, value) }
	err := errors.Join(
		set(unix.IP_TOS, usualTOS),
		set(unix.IP_RECVERR, 1), // Without it, the kernel hides that a queue has dropped a packet.
		attachFilter(fd, rejectAll()), unix.Bind(fd, new(nowhere4)),
	)
	if !writeHeaders {
		return errors.Join(err, set(unix.IP_HDRINCL, 1))
	}
	return errors.Join(err,
		set(unix.IP_TTL, usualTTL),
		set(unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO), // Don't Fragment, and an ID of zero.
		set(unix.IP_TRANSPARENT, 1),                    // Any source, as with a header of our own.
	)
}

func setUpRaw6(fd int) error {
	set := func(option, value int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, option, value) }
	return errors.Join(
		set(unix.IPV6_HDRINCL, 1), set(unix.IPV6_TCLASS, usualTOS), set(unix.IPV6_RECVERR, 1),
		attachFilter(fd, rejectAll()), unix.Bind(fd, new(nowhere6)),
	)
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
	const protocol4, nextHeader6 = 9, 6
	if f.Exit.EtherType != 0 {
		return toNeighbour
	}
	switch ipv4 := f.Data[0]>>4 == 4; {
	case ipv4 && f.Exit.To == "" && usual(f.Data):
		return usual4
	case ipv4 && f.Data[protocol4] == l2tp.Protocol:
		return l2tp4
	case ipv4:
		return routed4
	case f.Data[nextHeader6] == l2tp.Protocol:
		return l2tp6
	}
	return routed6
}

func (s *sender) write(frames []frame.Out) {
	var used [outputs]bool
	for i := range frames {
		used[outputOf(&frames[i])] = true
	}
	for output, fd := range s.fds {
		if !used[output] {
			continue
		}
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
// them as well, because routing does not look into the header. For the same
// reason, one that is addressed to a next hop goes there whatever its header says.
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
		to := linkSockaddr{family: unix.AF_PACKET, protocol: htons(f.Exit.EtherType), ifindex: f.Exit.Ifindex}
		to.addrLen = uint8(copy(to.addr[:], f.Exit.To))
		*(*linkSockaddr)(name) = to
		header.Namelen = uint32(unsafe.Sizeof(to))
	case routed4, usual4, l2tp4:
		to := unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: [4]byte(f.Data[16:])}
		copy(to.Addr[:], f.Exit.To)
		*(*unix.RawSockaddrInet4)(name) = to
		*(*unix.Inet4Pktinfo)(info) = unix.Inet4Pktinfo{Ifindex: f.Exit.Ifindex, Spec_dst: [4]byte(f.Data[12:])}
		header.Namelen = unix.SizeofSockaddrInet4
		e.attach(header, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)
	case routed6, l2tp6:
		to := unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: [16]byte(f.Data[24:])}
		copy(to.Addr[:], f.Exit.To)
		*(*unix.RawSockaddrInet6)(name) = to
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

package dataplane

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// The sending sockets.
const (
	toNeighbour = iota
	routed4
	routed6
	outputs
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
	s := &sender{fds: [outputs]int{-1, -1, -1}}
	for i, kind := range [outputs][3]int{
		toNeighbour: {unix.AF_PACKET, unix.SOCK_DGRAM, 0},
		routed4:     {unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_RAW},
		routed6:     {unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_RAW},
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
	return s, nil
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
	case f.Data[0]>>4 == 4:
		return routed4
	default:
		return routed6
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
	e.iov.Base = &f.Data[0]
	e.iov.SetLen(len(f.Data))
	name, info := unsafe.Pointer(&e.name), unsafe.Pointer(&e.control.info)
	*header = unix.Msghdr{Iov: &e.iov, Iovlen: 1, Name: (*byte)(name)}

	switch output {
	case toNeighbour:
		to := unix.RawSockaddrLinklayer{Family: unix.AF_PACKET, Protocol: htons(f.Exit.EtherType), Ifindex: f.Exit.Ifindex}
		to.Halen = uint8(copy(to.Addr[:], f.Exit.MAC[:]))
		*(*unix.RawSockaddrLinklayer)(name), header.Namelen = to, unix.SizeofSockaddrLinklayer
	case routed4:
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

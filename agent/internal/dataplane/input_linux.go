package dataplane

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// input is one receiving socket.
type input struct {
	fd     int
	family int
	// protocol is an EtherType, or that of a raw socket.
	protocol uint16
	filter   filter
	// ring, if there is one, has the frames in place of the socket's queue.
	ring *ring
	// readUpTo is the time before which every frame has been read.
	readUpTo time.Time
	// overflows is the kernel's running count of frames that did not fit.
	overflows uint32
}

func openInput(family int, protocol uint16, filter []bpf.RawInstruction, ringed bool) (*input, error) {
	in := &input{family: family, protocol: protocol, readUpTo: time.Now()}
	var err error
	if family == unix.AF_PACKET {
		in.fd, err = socket(family, unix.SOCK_DGRAM, 0) // It hears nothing until it is bound.
	} else {
		in.fd, err = socket(family, unix.SOCK_RAW, int(protocol))
	}
	if err != nil {
		return nil, err
	}

	enable := func(level, option int) error { return unix.SetsockoptInt(in.fd, level, option, 1) }
	err = errors.Join(attachFilter(in.fd, filter), grow(in.fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF),
		enable(unix.SOL_SOCKET, unix.SO_TIMESTAMPNS), enable(unix.SOL_SOCKET, unix.SO_RXQ_OVFL))
	if err == nil && ringed {
		in.ring, err = newRing(in.fd)
	}
	switch family {
	case unix.AF_PACKET:
		err = errors.Join(err, unix.Bind(in.fd, &unix.SockaddrLinklayer{Protocol: htons(protocol)}))
	case unix.AF_INET:
		err = errors.Join(err, enable(unix.IPPROTO_IP, unix.IP_PKTINFO))
	case unix.AF_INET6:
		err = errors.Join(err, enable(unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO), enable(unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT))
	}
	if err != nil {
		in.close()
		return nil, fmt.Errorf("set up a socket of family %d: %w", family, err)
	}
	return in, nil
}

func (in *input) close() {
	if in.ring != nil {
		in.ring.close()
	}
	unix.Close(in.fd)
}

package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

const (
	batchSize = 64
	// maxFrame leaves room for a jumbo frame, which a padded echo request may be.
	maxFrame = 9600
)

// input is one receiving socket.
type input struct {
	fd     int
	family int
	// protocol is an EtherType, or that of a raw socket.
	protocol uint16
	filter   filter
	// readUpTo is the time before which every frame has been read.
	readUpTo time.Time
	// overflows is the kernel's running count of frames that did not fit.
	overflows uint32
}

func openInput(family int, protocol uint16, filter []bpf.RawInstruction) (*input, error) {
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
	switch family {
	case unix.AF_PACKET:
		err = errors.Join(err, unix.Bind(in.fd, &unix.SockaddrLinklayer{Protocol: htons(protocol)}))
	case unix.AF_INET:
		err = errors.Join(err, enable(unix.IPPROTO_IP, unix.IP_PKTINFO))
	case unix.AF_INET6:
		err = errors.Join(err, enable(unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO), enable(unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT))
	}
	if err != nil {
		unix.Close(in.fd)
		return nil, fmt.Errorf("set up a socket of family %d: %w", family, err)
	}
	return in, nil
}

// slot is the memory for one received frame.
type slot struct {
	iov     unix.Iovec
	control [16]uint64 // The type aligns it for a cmsghdr.
	name    unix.RawSockaddrAny
	// data starts with room for the header that a raw IPv6 socket strips.
	data [ipudp.IPv6HeaderSize + maxFrame]byte
}

// receiver reads batches of frames into memory that it reuses.
type receiver struct {
	messages [batchSize]mmsghdr
	slots    [batchSize]slot
	in       frame.In
}

func newReceiver() *receiver {
	r := new(receiver)
	for i := range r.slots {
		s, header := &r.slots[i], &r.messages[i].header
		s.iov.Base = &s.data[ipudp.IPv6HeaderSize]
		s.iov.SetLen(maxFrame)
		header.Iov, header.Name, header.Control = &s.iov, (*byte)(unsafe.Pointer(&s.name)), (*byte)(unsafe.Pointer(&s.control))
		header.SetIovlen(1)
		r.rearm(i)
	}
	return r
}

// rearm restores the lengths that the kernel overwrites.
func (r *receiver) rearm(i int) {
	r.messages[i].header.Namelen = unix.SizeofSockaddrAny
	r.messages[i].header.SetControllen(int(unsafe.Sizeof(r.slots[i].control)))
}

// maxBatches bounds one drain, so that a storm cannot hold up what we send.
const maxBatches = 8

// drain hands over frames that were queued before now. If it leaves some, it
// returns the age of the last one that it read.
func (r *receiver) drain(from *input, now time.Time, drops *drop.Counters, each func(*frame.In)) (backlog time.Duration) {
	// Kernel timestamps follow the wall clock, which can be stepped. No frame
	// is older than the last one read, which bounds the error.
	oldest := now.Sub(from.readUpTo)
	for range maxBatches {
		n, _ := mmsg(unix.SYS_RECVMMSG, from.fd, r.messages[:]) // It fails if nothing is queued.
		for i := range n {
			meta := r.decode(from, i)
			if meta.overflows != from.overflows {
				drops.Add(drop.QueueOverflow, uint64(meta.overflows-from.overflows))
				from.overflows = meta.overflows
			}
			// A frame that came after now has a negative age, or its
			// deadline would be early.
			if r.in.Age = min(time.Duration(now.UnixNano()-meta.stamp), oldest); r.in.Age < 0 {
				r.in.Age = max(r.in.Age, -time.Since(now))
			}
			each(&r.in)
			r.rearm(i)
		}
		if n < batchSize {
			from.readUpTo = now
			return 0
		}
	}
	backlog = max(r.in.Age, time.Nanosecond)
	from.readUpTo = now.Add(-backlog)
	return backlog
}

// metadata is what the kernel says about a frame.
type metadata struct {
	stamp     int64
	overflows uint32
	ifindex   int32
	ip        ipudp.Header
}

// decode fills r.in, but for its age, from slot i.
func (r *receiver) decode(from *input, i int) metadata {
	s, message := &r.slots[i], &r.messages[i]
	meta := parseControl(unsafe.Slice(message.header.Control, message.header.Controllen))
	size := int(message.length)
	r.in = frame.In{
		Data:     s.data[ipudp.IPv6HeaderSize:][:size],
		Labelled: from.protocol == mpls.EtherType,
		Routed:   from.family != unix.AF_PACKET,
		Ifindex:  meta.ifindex,
	}
	switch from.family {
	case unix.AF_PACKET:
		r.in.Ifindex = (*unix.RawSockaddrLinklayer)(unsafe.Pointer(&s.name)).Ifindex
	case unix.AF_INET6:
		meta.ip.Src = netip.AddrFrom16((*unix.RawSockaddrInet6)(unsafe.Pointer(&s.name)).Addr)
		meta.ip.AppendIP(s.data[:0], uint8(from.protocol), size)
		r.in.Data = s.data[:ipudp.IPv6HeaderSize+size]
	}
	return meta
}

func parseControl(b []byte) (meta metadata) {
	for len(b) >= unix.SizeofCmsghdr {
		header, data, rest, err := unix.ParseOneSocketControlMessage(b)
		if err != nil {
			break
		}
		b = rest
		switch at := unsafe.Pointer(unsafe.SliceData(data)); [2]int32{header.Level, header.Type} {
		case [2]int32{unix.SOL_SOCKET, unix.SCM_TIMESTAMPNS}:
			meta.stamp = (*unix.Timespec)(at).Nano()
		case [2]int32{unix.SOL_SOCKET, unix.SO_RXQ_OVFL}:
			meta.overflows = binary.NativeEndian.Uint32(data)
		case [2]int32{unix.IPPROTO_IP, unix.IP_PKTINFO}:
			meta.ifindex = (*unix.Inet4Pktinfo)(at).Ifindex
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_PKTINFO}:
			info := (*unix.Inet6Pktinfo)(at)
			meta.ifindex, meta.ip.Dst = int32(info.Ifindex), netip.AddrFrom16(info.Addr)
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT}:
			meta.ip.TTL = uint8(binary.NativeEndian.Uint32(data))
		}
	}
	return meta
}

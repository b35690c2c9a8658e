package dataplane

import (
	"encoding/binary"
	"net/netip"
	"time"
	"unsafe"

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
	clock    clock
	drops    *drop.Counters
}

func newReceiver(drops *drop.Counters) *receiver {
	r := &receiver{drops: drops}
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
func (r *receiver) drain(from *input, now time.Time, each func(*frame.In)) (backlog time.Duration) {
	r.clock = clock{now: now, oldest: now.Sub(from.readUpTo)}
	for range maxBatches {
		var n int
		if from.ring != nil {
			n = r.readRing(from, each)
		} else {
			n = r.readQueue(from, each)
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

// readQueue hands over a batch from the socket's queue, and returns its size.
func (r *receiver) readQueue(from *input, each func(*frame.In)) int {
	n, _ := mmsg(unix.SYS_RECVMMSG, from.fd, r.messages[:]) // It fails if nothing is queued.
	for i := range n {
		meta := r.decode(from, i)
		if meta.overflows != from.overflows {
			r.drops.Add(drop.QueueOverflow, uint64(meta.overflows-from.overflows))
			from.overflows = meta.overflows
		}
		r.in.Age = r.clock.age(meta.stamp)
		each(&r.in)
		r.rearm(i)
	}
	return n
}

// readRing hands over a batch from the socket's ring, and returns its size.
func (r *receiver) readRing(from *input, each func(*frame.In)) (n int) {
	var statuses uint32
	for ; n < batchSize; n++ {
		c, data := from.ring.oldest()
		if c == nil {
			break
		}
		if c.Status&^statuses&unix.TP_STATUS_LOSING != 0 { // The engine must know before it sees the gap.
			r.countRingDrops(from)
		}
		if statuses |= c.Status; c.Status&unix.TP_STATUS_COPY != 0 {
			data = r.nextQueued(from)
		}
		r.in = frame.In{Data: data, Labelled: from.protocol == mpls.EtherType, Ifindex: c.from.Ifindex, Age: r.clock.age(c.stamp())}
		if len(data) < min(int(c.Len), maxFrame) { // It was too long for its cell, and the queue was full.
			r.drops.Add(drop.QueueOverflow, 1)
		} else {
			each(&r.in)
		}
		from.ring.release(c)
	}
	return n
}

func (r *receiver) countRingDrops(from *input) {
	if since, err := unix.GetsockoptTpacketStats(from.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
		r.drops.Add(drop.QueueOverflow, uint64(since.Drops))
	}
}

// nextQueued takes one frame from the socket's queue, if there is one.
func (r *receiver) nextQueued(from *input) []byte {
	if _, err := mmsg(unix.SYS_RECVMMSG, from.fd, r.messages[:1]); err != nil {
		return nil
	}
	r.rearm(0)
	return r.slots[0].data[ipudp.IPv6HeaderSize:][:r.messages[0].length]
}

// clock turns the kernel's timestamps into ages. They follow the wall clock, which can be
// stepped, so an age is kept within what is possible.
type clock struct {
	now time.Time
	// No frame is older than the last one read, or younger than the present.
	oldest, youngest time.Duration
}

// age is negative for a frame that came after now, or its deadline would be early.
func (c *clock) age(stamp int64) time.Duration {
	age := min(time.Duration(c.now.UnixNano()-stamp), c.oldest)
	if age < c.youngest {
		c.youngest = -time.Since(c.now)
	}
	return max(age, c.youngest)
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
		Data:      s.data[ipudp.IPv6HeaderSize:][:size],
		Labelled:  from.protocol == mpls.EtherType || from.protocol == mpls.MulticastEtherType,
		Multicast: from.protocol == mpls.MulticastEtherType,
		Routed:    from.family != unix.AF_PACKET,
		Ifindex:   meta.ifindex,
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

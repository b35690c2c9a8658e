package labelswitch

import (
	"encoding/binary"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

const (
	batchSize = 32
	// bufferSize holds a packet of the links' MTU with a full stack pushed on.
	bufferSize = 1500 + mpls.MaxDepth*mpls.EntrySize
)

// mmsghdr is struct mmsghdr of recvmmsg(2).
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// batch is the memory for one recvmmsg or sendmmsg call.
type batch struct {
	n       int
	headers [batchSize]mmsghdr
	iovecs  [batchSize]unix.Iovec
	peers   [batchSize]unix.RawSockaddrLinklayer
	buffers [batchSize][bufferSize]byte
}

func newBatch() *batch {
	b := new(batch)
	for i := range batchSize {
		b.iovecs[i].Base = &b.buffers[i][0]
		b.iovecs[i].SetLen(bufferSize)
		h := &b.headers[i]
		h.Name = (*byte)(unsafe.Pointer(&b.peers[i]))
		h.Namelen = unix.SizeofSockaddrLinklayer
		h.Iov = &b.iovecs[i]
		h.SetIovlen(1)
	}
	return b
}

// receive fills the batch with the packets that are waiting.
func (b *batch) receive(fd uintptr) (err error) {
	for i := range b.n {
		b.headers[i].Namelen = unix.SizeofSockaddrLinklayer
	}
	b.n, err = mmsg(unix.SYS_RECVMMSG, fd, b.headers[:])
	return err
}

// packet returns the i-th packet received, or nil if it was truncated or meant
// for another station.
func (b *batch) packet(i int) []byte {
	if b.headers[i].Flags&unix.MSG_TRUNC != 0 || b.peers[i].Pkttype == unix.PACKET_OTHERHOST {
		return nil
	}
	return b.buffers[i][:b.headers[i].length]
}

// next returns the empty buffer that the next packet to send is written into.
func (b *batch) next() []byte { return b.buffers[b.n][:0] }

// add queues the size octets that were written into next.
func (b *batch) add(size int, etherType uint16, to port) {
	b.iovecs[b.n].SetLen(size)
	peer := &b.peers[b.n]
	*peer = unix.RawSockaddrLinklayer{Family: unix.AF_PACKET, Protocol: networkOrder(etherType), Ifindex: int32(to.index)}
	peer.Halen = uint8(copy(peer.Addr[:], to.neighbour))
	b.n++
}

// send empties the batch, and returns how many packets the kernel took.
func (b *batch) send(fd uintptr) (sent int) {
	for i := 0; i < b.n; {
		n, err := mmsg(unix.SYS_SENDMMSG, fd, b.headers[i:b.n])
		if err != nil {
			i++ // One port that is down must not hold up the others.
			continue
		}
		i += n
		sent += n
	}
	b.n = 0
	return sent
}

func mmsg(call, fd uintptr, headers []mmsghdr) (int, error) {
	n, _, errno := unix.Syscall6(call, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func networkOrder(v uint16) uint16 {
	return binary.NativeEndian.Uint16([]byte{byte(v >> 8), byte(v)})
}

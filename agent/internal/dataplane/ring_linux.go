package dataplane

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// cellSize leaves 112 octets after the kernel's header: BFD over IPv6 beneath ten labels.
	cellSize = 192
	// blockSize is whole pages of any size, and a power of two, to which the kernel would round it up.
	blockSize = 64 << 10
	blocks    = 48
	// cells hold what 10,000 sessions send in about one and a half intervals.
	cells         = blocks * cellsPerBlock
	cellsPerBlock = blockSize / cellSize
)

// ring is memory that the kernel copies a packet socket's frames into as they arrive. Reading
// them takes no system call, and their buffers are freed by the core that has them cached.
type ring struct {
	memory []byte
	// next is the number of the cell to read.
	next int
}

// cell is the start of a frame's place in a ring.
type cell struct {
	unix.Tpacket2Hdr
	from unix.RawSockaddrLinklayer
}

func (c *cell) stamp() int64 { return int64(c.Sec)*1e9 + int64(c.Nsec) }

func newRing(fd int) (*ring, error) {
	err := unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2)
	if err == nil { // A frame that is too long for its cell is then queued on the socket as well.
		err = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_COPY_THRESH, 1)
	}
	if err == nil {
		err = unix.SetsockoptTpacketReq(fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &unix.TpacketReq{
			Block_size: blockSize, Block_nr: blocks, Frame_size: cellSize, Frame_nr: cells,
		})
	}
	r := new(ring)
	if err == nil {
		r.memory, err = unix.Mmap(fd, 0, blocks*blockSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		return nil, fmt.Errorf("map a ring: %w", err)
	}
	return r, nil
}

func (r *ring) close() { _ = unix.Munmap(r.memory) }

// oldest returns the first cell that is filled and what it holds, or nil.
func (r *ring) oldest() (*cell, []byte) {
	b := r.memory[r.next/cellsPerBlock*blockSize+r.next%cellsPerBlock*cellSize:]
	c := (*cell)(unsafe.Pointer(&b[0]))
	if atomic.LoadUint32(&c.Status)&unix.TP_STATUS_USER == 0 {
		return nil, nil
	}
	return c, b[c.Net:][:c.Snaplen]
}

// release gives the oldest cell back to the kernel.
func (r *ring) release(c *cell) {
	atomic.StoreUint32(&c.Status, unix.TP_STATUS_KERNEL)
	r.next = (r.next + 1) % cells
}

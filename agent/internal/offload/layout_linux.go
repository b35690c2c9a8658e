package offload

import (
	"fmt"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/loss"
)

// These mirror bpf/steady.c, which describes them.

const (
	maxPages   = 128
	pageSlots  = 1024
	block      = 64
	laneCount  = 3
	maxBatch   = 128
	runaway    = 32
	maxIn      = 160
	maxOut     = ethernetSize + frame.LongestRepeated
	longKey    = 40
	shortKey   = 32
	aliasKey   = 20
	maxIPAt    = 64
	maxACHWord = 6

	buckets       = 1 << 15
	bucketEntries = 16
	slotBits      = 17

	stall             = 20 * time.Millisecond
	longestStallGrace = time.Second
)

const (
	armed uint32 = 1 << iota
	lapsed
	sending
	receiving
	passing
)

const (
	flagIPv4 uint8 = 1 << iota
	flagIPv6
	flagEthernet
	flagShared
	flagLabelled
	flagAnswers
	flagMulticast
)

type tally loss.Tally

type place struct{ at, checksumAt uint8 }

type slot struct {
	state                        atomic.Uint32
	flags, ipAt, inSize, outSize uint8
	heard                        atomic.Int64
	detectionTime                time.Duration
	sentAt                       atomic.Int64
	gap, spread                  uint32
	inIfindex, outIfindex        int32
	received, sent, failed       atomic.Uint32
	failure                      atomic.Uint32
	tally                        tally
	number                       atomic.Uint32
	inNumber, outNumber          place
	in                           [maxIn]byte
	out                          [maxOut]byte
	shape                        frame.Shape
	pacedUntil                   time.Duration
	_                            [48]byte
}

type page struct {
	due   [pageSlots]atomic.Int64
	slots [pageSlots]slot
}

type lane struct {
	blocks     atomic.Uint32
	etherType  uint32
	pages      [maxPages]uint8
	_, _, _, _ uint32
	_          [maxBatch]uint32
}

type clock struct {
	leaseUntil, tickedAt, stallGraceUntil atomic.Int64
	tickIfindex, tockIfindex              int32
	takenMark                             uint32
	hurried                               atomic.Uint32
	lanes                                 [laneCount]lane
}

type witness struct {
	size    atomic.Uint32
	ifindex int32
	frame   [maxOut]byte
}

type index struct {
	buckets [buckets][bucketEntries]atomic.Uint64
}

// share maps the one value of an array into this process.
func share[T any](m *ebpf.Map) (*T, error) {
	size := unsafe.Sizeof(*new(T))
	if uintptr(m.ValueSize()) != size {
		return nil, fmt.Errorf("map %v holds %d octets, and not %d", m, m.ValueSize(), size)
	}
	at, err := unix.MmapPtr(m.FD(), 0, nil, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("share a map: %w", err)
	}
	return (*T)(at), nil
}

func unshare[T any](value *T) {
	if value != nil {
		_ = unix.MunmapPtr(unsafe.Pointer(value), unsafe.Sizeof(*value)) // It fails only for what is not mapped.
	}
}

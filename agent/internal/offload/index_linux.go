package offload

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// hashOf returns what the kernel looks a frame up by, as look_up in bpf/steady.c works it out.
func hashOf(data []byte, flags uint8) (hash uint64) {
	size, onLink := longKey, len(data)
	if flags&flagEthernet != 0 {
		onLink += ethernetSize
	}
	if onLink < ethernetSize+longKey && flags&flagLabelled != 0 {
		size = shortKey
	}
	var tail [longKey]byte
	copy(tail[:], data[max(len(data)-size, 0):])
	for i := 0; i < longKey; i += 8 {
		hash = (hash ^ binary.NativeEndian.Uint64(tail[i:])) * 0x9e3779b97f4a7c15
		hash ^= hash >> 32
	}
	return hash | 1<<63
}

func (s *slot) hash() uint64 { return hashOf(s.in[:s.inSize], s.flags) }

// find returns the entry with a hash, or nil. A hash of zero finds a free one.
func (x *index) find(bucket, hash uint64) *atomic.Uint64 {
	entries := &x.buckets[bucket%buckets]
	for i := range entries {
		if entries[i].Load()>>slotBits == hash>>slotBits {
			return &entries[i]
		}
	}
	return nil
}

func (x *index) add(hash uint64, at frame.Slot) frame.Obstacle {
	free := x.find(hash, 0)
	switch {
	case x.find(hash, hash) != nil:
		return frame.Ambiguous
	case free == nil:
		return frame.NoRoom
	}
	free.Store(hash>>slotBits<<slotBits | uint64(at))
	return 0
}

// remove makes a slot expect nothing.
func (x *index) remove(s *slot) {
	if s.inSize > 0 {
		hash := s.hash()
		x.find(hash, hash).Store(0)
		s.inSize = 0
	}
}

package offload

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// key is the part of a frame that the kernel looks it up by.
type key [longKey]byte

// keyOf returns a frame's key as bpf/steady.c works it out. It fails if that changes with its number.
func keyOf(data []byte, flags uint8, number frame.Place) (k key, ok bool) {
	if number.At >= shortKey && foundByStart(data, flags) {
		copy(k[:shortKey], data)
		return k, true
	}
	size, onLink := longKey, len(data)
	if flags&flagEthernet != 0 {
		onLink += ethernetSize
	}
	if onLink < ethernetSize+longKey && flags&flagLabelled != 0 {
		size = shortKey
	}
	copy(k[:], data[max(len(data)-size, 0):])
	section, trailer := k[longKey-bfd.NullSize:], k[longKey-bfd.TrailerSize:]
	if [2]byte(section) != [2]byte{byte(bfd.NullAuth), bfd.NullSize} && binary.BigEndian.Uint32(trailer) != bfd.TrailerStart {
		return k, number.At == 0
	}
	clear(k[:longKey-shortKey])
	clear(k[longKey-bfd.NumberSize:])
	return k, number.At == 0 || int(number.At) == len(data)-bfd.NumberSize
}

// foundByStart reports whether a frame has no IP header, and an ACH where the kernel looks for one.
func foundByStart(data []byte, flags uint8) bool {
	return flags&(flagLabelled|flagIPv4|flagIPv6) == flagLabelled && labelsEnd(data) < maxACHWord*mpls.EntrySize
}

// labelsEnd returns the offset of what follows a frame's labels.
func labelsEnd(b []byte) (at int) {
	for more := true; more && at+mpls.EntrySize < len(b); at += mpls.EntrySize {
		more = !mpls.ReadEntry(b[at:]).Bottom
	}
	return at
}

func (k *key) hash() (hash uint64) {
	for i := 0; i < longKey; i += 8 {
		hash = (hash ^ binary.NativeEndian.Uint64(k[i:])) * 0x9e3779b97f4a7c15
		hash ^= hash >> 32
	}
	return hash | 1<<63
}

func (s *slot) hash() uint64 {
	k, _ := keyOf(s.in[:s.inSize], s.flags, s.inNumber.from(0))
	return k.hash()
}

// alias returns the hash that finds a slot however its frame is numbered.
func (s *slot) alias() uint64 {
	end := s.shape.PlainSize
	if foundByStart(s.in[:s.inSize], s.flags) {
		end = s.shape.PacketAt + bfd.HeaderSize
	}
	var k key
	copy(k[:], s.in[end-aliasKey:end])
	return k.hash()
}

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
	x.removeAlias(s)
	if s.inSize > 0 {
		hash := s.hash()
		x.find(hash, hash).Store(0)
		s.inSize = 0
	}
}

// addAlias leaves a slot without one if another has the same, or there is no room. Its agent
// then has to run when the peer changes its numbering.
func (x *index) addAlias(s *slot, at frame.Slot) {
	if s.shape.PacketSize != 0 && x.add(s.alias(), at) != 0 {
		s.shape = frame.Shape{}
	}
}

func (x *index) removeAlias(s *slot) {
	if s.shape.PacketSize != 0 {
		hash := s.alias()
		x.find(hash, hash).Store(0)
		s.shape = frame.Shape{}
	}
}

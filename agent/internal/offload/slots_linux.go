package offload

import (
	"encoding/binary"
	"math"
	"slices"
	"syscall"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/loss"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// etherTypes are those of the lanes.
var etherTypes = [laneCount]uint16{mpls.EtherType, ipudp.EtherTypeIPv4, ipudp.EtherTypeIPv6}

const (
	ethernetSize = 14
	never        = time.Duration(math.MaxInt64)
)

// slots keeps track of which slots are in use.
type slots struct {
	// pages are those that a lane has taken, and laneOf says which.
	pages  []*page
	laneOf []int
	// free has those that were released, and fresh counts those that a lane ever gave out.
	free  [laneCount][]frame.Slot
	fresh [laneCount]int
	armed int
	// lookAt has, for each block, an instant before which no deadline in it can pass.
	// firstLook is the earliest of them.
	lookAt    []time.Duration
	firstLook time.Duration
}

func (k *Kernel) slot(at frame.Slot) (*slot, *page) {
	p := k.slots.pages[at/pageSlots]
	return &p.slots[at%pageSlots], p
}

// Take returns a slot for frames that are sent with an EtherType, or for none if that is zero.
func (k *Kernel) Take(etherType uint16) (frame.Slot, frame.Obstacle) {
	s, number := &k.slots, max(slices.Index(etherTypes[:], etherType), 0)
	if n := len(s.free[number]); n > 0 {
		at := s.free[number][n-1]
		s.free[number] = s.free[number][:n-1]
		return at, 0
	}
	l, n := &k.clock.lanes[number], s.fresh[number]
	if n%pageSlots == 0 {
		p, obstacle := k.supply.page(len(s.pages))
		if obstacle != 0 {
			return 0, obstacle
		}
		l.pages[n/pageSlots] = uint8(len(s.pages))
		s.pages, s.laneOf = append(s.pages, p), append(s.laneOf, number)
		s.lookAt = append(s.lookAt, slices.Repeat([]time.Duration{never}, pageSlots/block)...)
	}
	s.fresh[number]++
	l.blocks.Store(uint32(n/block + 1))
	return frame.Slot(int(l.pages[n/pageSlots])*pageSlots + n%pageSlots), 0
}

// Release gives back a slot that is not armed.
func (k *Kernel) Release(at frame.Slot) {
	s, _ := k.slot(at)
	k.index.remove(s)
	number := k.slots.laneOf[at/pageSlots]
	k.slots.free[number] = append(k.slots.free[number], at)
}

// Expect tells a slot that is not armed which frame to take. One that is shared is only
// counted, and goes on to the data plane.
func (k *Kernel) Expect(at frame.Slot, in *frame.In, shared bool) frame.Obstacle {
	flags, obstacle := k.supply.port(arriving(in.Ifindex))
	if obstacle != 0 {
		return obstacle
	}
	ipAt, version := findIP(in)
	if len(in.Data) < shortKey || len(in.Data) > maxIn || ipAt >= maxIPAt {
		return frame.TooLong
	}
	flags |= version
	if in.Labelled {
		flags |= flagLabelled
	}
	if in.Multicast {
		flags |= flagMulticast
	}
	if shared {
		flags |= flagShared
	}

	key, ok := keyOf(in.Data, flags, in.Number)
	if !ok {
		return frame.NumberHidden
	}
	s, _ := k.slot(at)
	if hash := key.hash(); s.inSize == 0 || hash != s.hash() {
		k.index.remove(s)
		if obstacle := k.index.add(hash, at); obstacle != 0 {
			return obstacle
		}
	}
	k.index.removeAlias(s)
	s.state.And(^passing)
	s.flags, s.ipAt, s.inSize, s.inIfindex = flags, uint8(ipAt), uint8(len(in.Data)), in.Ifindex
	clear(s.in[copy(s.in[:], in.Data):])
	in.Number.Write(s.in[:], 0)
	s.inNumber, s.shape = placeOf(in.Number, 0), in.Shape
	k.index.addAlias(s, at)
	return 0
}

// placeOf returns where the number is once a header of some size stands before the frame.
func placeOf(p frame.Place, header uint16) (moved place) {
	if p.At != 0 {
		moved.at = uint8(p.At + header)
	}
	if p.ChecksumAt != 0 {
		moved.checksumAt = uint8(p.ChecksumAt + header)
	}
	return moved
}

// from undoes placeOf.
func (p place) from(header uint16) frame.Place {
	return frame.Place{At: max(uint16(p.at), header) - header, ChecksumAt: max(uint16(p.checksumAt), header) - header}
}

// findIP returns where a frame's first IP header is, and the flag of its version. A BFD
// packet never begins like one.
func findIP(in *frame.In) (at int, version uint8) {
	b := in.Data
	if in.Labelled {
		at = labelsEnd(b)
	}
	if at+mpls.ACHSize < len(b) && b[at]>>4 == 1 {
		at += mpls.ACHSize
	}
	switch {
	case at+ipudp.IPv4HeaderSize > len(b):
	case b[at]>>4 == 4:
		return at, flagIPv4
	case b[at]>>4 == 6:
		return at, flagIPv6
	}
	return 0, 0
}

// Expected returns the frame that a slot takes, with the number zero. It is valid until the slot is changed.
func (k *Kernel) Expected(at frame.Slot) frame.In {
	s, _ := k.slot(at)
	return frame.In{
		Data: s.in[:s.inSize], Labelled: s.flags&flagLabelled != 0, Multicast: s.flags&flagMulticast != 0,
		Ifindex: s.inIfindex, Number: s.inNumber.from(0),
	}
}

// Arm sets a slot going. Tend must follow.
func (k *Kernel) Arm(at frame.Slot, w *frame.Watch) frame.Obstacle {
	s, p := k.slot(at)
	var due time.Duration
	if s.outSize = 0; len(w.Out.Data) > 0 {
		if ethernetSize+len(w.Out.Data) > maxOut {
			return frame.TooLong
		}
		out := append(appendEthernet(s.out[:0], &w.Out.Exit), w.Out.Data...)
		w.Numbered.Write(out[ethernetSize:], 0)
		s.outNumber = placeOf(w.Numbered, ethernetSize)
		s.outSize, s.outIfindex, due = uint8(len(out)), w.Out.Exit.Ifindex, max(w.Due, 1)
		s.gap, s.spread = uint32((w.Gap+time.Microsecond-1)/time.Microsecond), uint32(max(w.Spread-Tick, 0)/time.Microsecond)
	}
	s.flags &^= flagAnswers
	if w.Answers {
		s.flags |= flagAnswers
		s.pacedUntil, due = 0, 0
	}
	s.detectionTime = w.DetectionTime
	s.sentAt.Store(0)
	s.tally = tally(w.Tally)
	s.number.Store(w.Number)
	s.heard.Store(int64(w.Heard))
	s.received.Store(0)
	s.sent.Store(0)
	s.failed.Store(0)
	s.failure.Store(0)
	p.due[at%pageSlots].Store(int64(due))
	s.state.Or(armed)
	if k.slots.armed++; s.inSize > 0 {
		lookAt := &k.slots.lookAt[at/block]
		*lookAt = min(*lookAt, w.Heard+w.DetectionTime)
		k.slots.firstLook = min(k.slots.firstLook, *lookAt)
	}
	return 0
}

// appendEthernet appends the header that a slot's frame has. The kernel takes it off
// again for a tunnel.
func appendEthernet(b []byte, exit *frame.Exit) []byte {
	var to frame.MAC
	copy(to[:], exit.To)
	b = append(append(b, to[:]...), exit.From[:]...)
	return binary.BigEndian.AppendUint16(b, exit.EtherType)
}

// Peek returns what an armed slot has done.
func (k *Kernel) Peek(at frame.Slot) frame.Progress {
	s, _ := k.slot(at)
	state, failure := s.state.Load(), s.failure.Load()
	// In this order, a packet that is sent or heard meanwhile cannot look as if it had been lost.
	heard, sent := s.heard.Load(), s.sent.Load()
	return frame.Progress{
		Heard: time.Duration(heard), SentAt: time.Duration(s.sentAt.Load()), Lapsed: state&lapsed != 0, Passing: state&passing != 0,
		FailedInARow: failure >> 8, Error: syscall.Errno(uint8(failure)),
		Received: s.received.Load(), Sent: sent, Failed: s.failed.Load(),
		Number: s.number.Load(), Tally: loss.Tally(s.tally),
	}
}

// Silent names the armed slots whose detection time has passed, and returns when to ask again.
// Healthy peers keep pushing that back, so each slot is read about once in a detection time.
func (k *Kernel) Silent(now time.Duration, each func(frame.Slot)) (again time.Duration) {
	if now < k.slots.firstLook {
		return k.slots.firstLook
	}
	again = never
	for b, lookAt := range k.slots.lookAt {
		if lookAt <= now {
			lookAt = never
			for at := frame.Slot(b * block); at < frame.Slot((b+1)*block); at++ {
				if s, _ := k.slot(at); s.state.Load()&armed != 0 && s.inSize > 0 {
					deadline := time.Duration(s.heard.Load()) + s.detectionTime
					if lookAt = min(lookAt, deadline); deadline <= now {
						each(at)
					}
				}
			}
			k.slots.lookAt[b] = lookAt
		}
		again = min(again, lookAt)
	}
	k.slots.firstLook = again
	return again
}

// Disarm stops an armed slot. Once it returns, the slot sends and takes nothing more.
func (k *Kernel) Disarm(at frame.Slot) frame.Progress {
	s, p := k.slot(at)
	// The kernel holds a slot for a microsecond, and cannot sleep meanwhile.
	for state := s.state.And(^armed); state&(sending|receiving) != 0; {
		state = s.state.Load()
	}
	k.slots.armed--
	progress := k.Peek(at)
	s.state.And(^lapsed)
	progress.Due = time.Duration(p.due[at%pageSlots].Swap(0))
	return progress
}

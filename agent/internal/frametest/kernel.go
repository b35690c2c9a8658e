package frametest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/loss"
	"github.com/pathpulse/pathpulse/agent/internal/quota"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Kernel does in virtual time what package offload has the kernel do.
type Kernel struct {
	send  func(frame.Out) error
	lease time.Duration
	epoch time.Time

	// sending is held until a frame has been sent and counted. Disarm waits for that.
	sending sync.Mutex

	mu         sync.Mutex
	slots      []*slot
	leaseUntil time.Duration
	// witnessing is the frame that the stack should send now, until it has.
	witnessing *frame.Out
}

type slot struct {
	frame.Watch
	progress frame.Progress
	in       frame.In
	armed    bool
	passing  bool
	timer    *time.Timer
	pace     quota.Pace
}

// frame puts the slot's frame into b, with a number.
func (s *slot) frame(b []byte, number uint32) []byte {
	b = append(b[:0], s.Out.Data...)
	s.Numbered.Write(b, number)
	return b
}

func (s *slot) expects(in *frame.In) bool {
	if len(in.Data) != len(s.in.Data) || in.Ifindex != s.in.Ifindex || in.Multicast != s.in.Multicast {
		return false
	}
	data := in.Data
	if s.in.Number.At != 0 {
		data = slices.Clone(data)
		s.in.Number.Write(data, 0)
	}
	return bytes.Equal(data, s.in.Data)
}

// reshaped reports whether a frame has the packet that the slot expects, numbered another way.
func (s *slot) reshaped(in *frame.In) bool {
	shape := s.in.Shape
	added := len(in.Data) - int(shape.PlainSize)
	if shape.PacketSize == 0 || in.Ifindex != s.in.Ifindex || in.Labelled != s.in.Labelled || in.Multicast != s.in.Multicast || added == int(shape.Added) {
		return false
	}
	want := slices.Clone(s.in.Data[shape.PacketAt:][:shape.PacketSize])
	if shape.Added == bfd.NullSize {
		want[1] &^= byte(bfd.Authenticated)
		want[bfd.LengthAt] = bfd.HeaderSize
	}
	switch {
	case added == bfd.NullSize && len(want) == bfd.HeaderSize:
		want = bfd.AppendNull(want)[:bfd.HeaderSize+2] // That is with the section's type and length.
	case added == bfd.TrailerSize && binary.BigEndian.Uint32(in.Data[shape.PlainSize:]) == bfd.TrailerStart:
	case added != 0:
		return false
	}
	return bytes.HasPrefix(in.Data[shape.PacketAt:], want)
}

// NewKernel returns a kernel that hands each frame to send.
func NewKernel(lease time.Duration, send func(frame.Out) error) *Kernel {
	return &Kernel{send: send, lease: lease, epoch: time.Now().Add(-time.Hour)}
}

// Epoch implements engine.Kernel.
func (k *Kernel) Epoch() time.Time { return k.epoch }

// Take implements engine.Kernel.
func (k *Kernel) Take(uint16) (frame.Slot, frame.Obstacle) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.slots = append(k.slots, new(slot))
	return frame.Slot(len(k.slots) - 1), 0
}

// with panics if the engine takes a slot for armed that is not, or the other way round.
func (k *Kernel) with(at frame.Slot, armed bool, f func(*slot)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.slots[at].armed != armed {
		panic("a slot is misused")
	}
	f(k.slots[at])
}

// Release implements engine.Kernel.
func (k *Kernel) Release(at frame.Slot) { k.with(at, false, func(*slot) { k.slots[at] = nil }) }

// Expect implements engine.Kernel.
func (k *Kernel) Expect(at frame.Slot, in *frame.In, _ bool) frame.Obstacle {
	k.with(at, false, func(s *slot) {
		s.passing = false
		s.in = frame.In{Data: slices.Clone(in.Data), Labelled: in.Labelled, Multicast: in.Multicast, Ifindex: in.Ifindex, Number: in.Number, Shape: in.Shape}
		in.Number.Write(s.in.Data, 0)
	})
	return 0
}

// Expected implements engine.Kernel.
func (k *Kernel) Expected(at frame.Slot) frame.In {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.slots[at].in
}

// Arm implements engine.Kernel.
func (k *Kernel) Arm(at frame.Slot, w *frame.Watch) frame.Obstacle {
	k.with(at, false, func(s *slot) {
		s.Watch, s.progress, s.armed = *w, frame.Progress{Heard: w.Heard, Number: w.Number, Tally: w.Tally}, true
		if s.Out.Data = slices.Clone(w.Out.Data); len(w.Out.Data) > 0 && !w.Answers {
			k.plan(s, w.Due)
		}
	})
	return 0
}

func (k *Kernel) plan(s *slot, due time.Duration) {
	s.progress.Due = due
	var this *time.Timer
	this = time.AfterFunc(due-time.Since(k.epoch), func() {
		k.sending.Lock()
		defer k.sending.Unlock()
		k.mu.Lock()
		now, out := time.Since(k.epoch), s.Out
		sends := s.timer == this && k.alive(s, now)
		if sends {
			s.progress.SentAt = now
			out.Data = s.frame(nil, s.progress.Number+1)
			if s.timer = nil; !s.Answers {
				k.plan(s, now+s.Gap+rand.N(s.Spread+1))
			}
		}
		k.mu.Unlock()
		if sends {
			k.count(s, k.send(out))
		}
	})
	s.timer = this
}

func (k *Kernel) count(s *slot, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if s.Numbered.At != 0 && frame.ReachedQueue(err) {
		s.progress.Number++
	}
	if err == nil {
		s.progress.Sent++
		s.progress.FailedInARow = 0
		return
	}
	s.progress.Failed++
	s.progress.FailedInARow++
	s.progress.Error, _ = errors.AsType[syscall.Errno](err)
}

func (k *Kernel) alive(s *slot, now time.Duration) bool {
	if !s.armed || now >= k.leaseUntil {
		return false
	}
	s.progress.Lapsed = s.progress.Lapsed || s.DetectionTime > 0 && now >= s.progress.Heard+s.DetectionTime
	return !s.progress.Lapsed
}

// Peek implements engine.Kernel.
func (k *Kernel) Peek(at frame.Slot) (p frame.Progress) {
	k.with(at, true, func(s *slot) {
		p = s.progress
		p.Passing = s.passing
	})
	return p
}

// Silent implements engine.Kernel.
func (k *Kernel) Silent(now time.Duration, each func(frame.Slot)) (again time.Duration) {
	var silent []frame.Slot
	again = now + time.Hour
	k.mu.Lock()
	for at, s := range k.slots {
		if s != nil && s.armed && s.DetectionTime > 0 {
			deadline := s.progress.Heard + s.DetectionTime
			if again = min(again, deadline); deadline <= now {
				silent = append(silent, frame.Slot(at))
			}
		}
	}
	k.mu.Unlock()
	for _, at := range silent {
		each(at)
	}
	return again
}

// Disarm implements engine.Kernel.
func (k *Kernel) Disarm(at frame.Slot) (p frame.Progress) {
	k.sending.Lock()
	defer k.sending.Unlock()
	k.with(at, true, func(s *slot) { p, s.armed, s.timer = s.progress, false, nil })
	return p
}

// Tend implements engine.Kernel.
func (k *Kernel) Tend(now time.Duration) (graceUntil time.Duration, ticking bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	lapsed := now >= k.leaseUntil
	k.leaseUntil = now + k.lease
	for _, s := range k.slots {
		if lapsed && s != nil && s.timer != nil {
			k.plan(s, max(now, s.progress.Due))
		}
	}
	return 0, true
}

// Lease implements engine.Kernel.
func (k *Kernel) Lease() time.Duration { return k.lease }

// End takes the lease away.
func (k *Kernel) End() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.leaseUntil = 0
}

// Takes offers the kernel a frame, and reports whether that is the end of it.
func (k *Kernel) Takes(in frame.In) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, s := range k.slots {
		now := time.Since(k.epoch)
		if s != nil && s.reshaped(&in) && k.alive(s, now) {
			s.progress.Heard, s.passing = now, false
			return false
		}
		if s != nil && s.expects(&in) && k.alive(s, now) {
			if s.Answers {
				if s.timer != nil || !s.pace.Allow(now, quota.Rate(time.Second/s.Gap), frame.AnswerBurst) {
					return false
				}
				k.plan(s, now)
			}
			if at := s.in.Number; at.At != 0 {
				s.progress.Tally.Note(&loss.Arrival{Number: at.Read(in.Data), At: now, DetectionTime: s.DetectionTime, Reach: loss.Reach})
			}
			s.progress.Heard = now
			s.progress.Received++
			taken := !s.passing
			s.passing = false
			return taken
		}
	}
	return false
}

// Pass implements engine.Kernel.
func (k *Kernel) Pass(at frame.Slot) { k.with(at, true, func(s *slot) { s.passing = true }) }

// Repeated implements engine.Kernel.
func (k *Kernel) Repeated(at frame.Slot, b []byte) []byte {
	k.with(at, true, func(s *slot) { b = s.frame(b, s.progress.Number) })
	return b
}

// Witness implements engine.Kernel. The test must offer each frame that its stack sends to Witnesses.
func (k *Kernel) Witness(out *frame.Out, send func()) frame.Obstacle {
	k.mu.Lock()
	k.witnessing = out
	k.mu.Unlock()
	send()
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.witnessing == nil {
		return 0
	}
	k.witnessing = nil
	return frame.SentDifferently
}

// Witnesses offers the kernel a frame that is leaving, and reports whether that is the end of it.
func (k *Kernel) Witnesses(out frame.Out) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.witnessing == nil || !bytes.Equal(k.witnessing.Data, out.Data) {
		return false
	}
	k.witnessing = nil
	return true
}

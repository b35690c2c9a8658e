package engine

import (
	"encoding/binary"
	"unsafe"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Thousands of sessions do not fit the processor's cache, and waiting for one costs more
// than handling its packet. The processor can wait for many at once. So the loop first
// reads a little of each of several sessions, and only then handles them in turn.

const (
	cacheLine = 64
	// gathered is how many frames are handled together, and smallFrame the longest that waits.
	gathered   = 32
	smallFrame = 128
)

// warm brings a session into the cache. The result only keeps the reads from being
// compiled away. It leaves out the counters, which others read.
func (s *Session) warm() (sum byte) {
	for at := unsafe.Offsetof(s.machine); at <= unsafe.Offsetof(s.spec); at += cacheLine {
		sum += *(*byte)(unsafe.Add(unsafe.Pointer(s), at))
	}
	return sum
}

// inbox holds copies of the frames that have been read and not yet handled.
type inbox struct {
	frames [gathered]frame.In
	data   [gathered][smallFrame]byte
	n      int
	warmth byte
}

// gather takes a frame from the port. Frames are handled in the order that they came.
func (e *Engine) gather(in *frame.In) {
	b := &e.inbox
	if len(in.Data) > smallFrame || len(in.Data) < bfd.HeaderSize {
		e.emptyInbox()
		e.receive(in)
		return
	}
	b.frames[b.n] = *in
	b.frames[b.n].Data = append(b.data[b.n][:0], in.Data...)
	b.n++
	if b.n == gathered {
		e.emptyInbox()
	}
}

// guessDiscriminator holds for a packet without keys that ends its frame. A wrong guess costs only time.
func guessDiscriminator(data []byte) bfd.Discriminator {
	const yourDiscriminatorFromEnd = bfd.HeaderSize - 8
	if section := len(data) - bfd.NullSize; bfd.AuthType(data[section]) == bfd.NullAuth {
		data = data[:section]
	}
	return bfd.Discriminator(binary.BigEndian.Uint32(data[len(data)-yourDiscriminatorFromEnd:]))
}

func (e *Engine) emptyInbox() {
	b := &e.inbox
	var likely [gathered]*Session
	for i := range b.n {
		likely[i] = e.sessions[guessDiscriminator(b.frames[i].Data)]
	}
	for _, s := range likely[:b.n] {
		if s != nil {
			b.warmth += s.warm()
		}
	}
	for i := range b.n {
		e.receive(&b.frames[i])
	}
	b.n = 0
}

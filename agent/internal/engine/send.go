package engine

import (
	"errors"
	"syscall"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// batchSize is how many frames go to the port at once.
const batchSize = 64

// batch holds the frames of one write. They are copies, since a session may
// rebuild its frame before the write.
type batch struct {
	frames  [batchSize]frame.Out
	senders [batchSize]*Session
	n       int
	payload [bfd.MaxSize]byte
}

func (e *Engine) send(s *Session, p *bfd.Packet) {
	switch {
	case !s.usual.usable:
		s.Counters.SendFailures.Add(1)
		return
	case s.usual.head:
		e.sendToBranches(s, p)
		return
	case len(s.frame) == 0 || !s.machine.Repeats(p):
		s.frame = s.spec.Send.Append(s.frame[:0], s.machine.Encode(e.out.payload[:0], p))
	}
	out := e.slot(s, s.usual.exit)
	out.Data = append(out.Data, s.frame...)
}

// slot returns an empty frame of the batch, for the caller to fill.
func (e *Engine) slot(s *Session, exit frame.Exit) *frame.Out {
	b := &e.out
	if b.n == batchSize {
		e.flush()
	}
	out := &b.frames[b.n]
	out.Data, out.Exit, b.senders[b.n] = out.Data[:0], exit, s
	b.n++
	return out
}

func (e *Engine) flush() {
	b := &e.out
	if b.n == 0 {
		return
	}
	e.port.Write(b.frames[:b.n])
	for i, s := range b.senders[:b.n] {
		e.sent(s, b.frames[i].Err)
	}
	clear(b.senders[:b.n])
	b.n = 0
}

func (e *Engine) sent(s *Session, err error) {
	if err == nil {
		s.Counters.Sent.Add(1)
	} else {
		s.Counters.SendFailures.Add(1)
		if errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.EAGAIN) {
			return // A full queue is packet loss, which BFD is there to judge.
		}
	}
	// A head's frames go many ways, so no one error speaks for it.
	if !errors.Is(err, s.report.SendError) && !s.report.Gone && !s.usual.head {
		s.report.SendError = err
		e.report(s)
	}
}

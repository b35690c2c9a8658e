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
	if !s.spec.Send.Usable() {
		s.Counters.SendFailures.Add(1)
		return
	}
	b := &e.out
	if len(s.frame) == 0 || !s.machine.Repeats(p) {
		s.frame = s.spec.Send.Append(s.frame[:0], s.machine.Encode(b.payload[:0], p))
	}
	out := &b.frames[b.n]
	out.Data, out.Exit = append(out.Data[:0], s.frame...), s.spec.Send.Exit
	b.senders[b.n] = s
	if b.n++; b.n == batchSize {
		e.flush()
	}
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
	if !errors.Is(err, s.report.SendError) && !s.report.Gone {
		s.report.SendError = err
		e.report(s)
	}
}

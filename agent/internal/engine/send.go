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
	numbers [batchSize]numbered
	n       int
	// encoded has room for a packet, and payload for all that its frame carries.
	encoded [bfd.MaxSize]byte
	payload []byte
}

func (e *Engine) send(s *Session, p *bfd.Packet) {
	e.flushFor(s)
	if s.usual.via == ViaEcho {
		s.chooseEchoSource(p.State)
	}
	if s.trips != nil {
		s.trips.noteSending(e.now, p.State)
	}
	switch how := s.numbering(); {
	case !s.usual.usable:
		s.Counters.SendFailures.Add(1)
		return
	case s.usual.head:
		e.sendToBranches(s, p)
		return
	case len(s.frame) == 0 || how != s.frameNumbering || !s.machine.Repeats(p):
		s.frame, s.frameNumber = e.appendFrame(s.frame[:0], s, s.way(0), p, s.machine.Encode(e.out.encoded[:0], p))
		s.frameNumbering = how
	}
	out := e.slot(s, s.usual.exit)
	out.Data = append(out.Data, s.frame...)
	e.stamp(s, 0, s.frameNumber)
}

// flushFor finds out whether a session's last number has left, before it is given the next.
func (e *Engine) flushFor(s *Session) {
	if s.inBatch {
		e.flush()
	}
}

// slot returns an empty frame of the batch, for the caller to fill.
func (e *Engine) slot(s *Session, exit frame.Exit) *frame.Out {
	b := &e.out
	if b.n == batchSize {
		e.flush()
	}
	out := &b.frames[b.n]
	out.Data, out.Exit, b.senders[b.n] = out.Data[:0], exit, s
	b.numbers[b.n] = numbered{}
	b.n++
	return out
}

func (e *Engine) flush() {
	b := &e.out
	if b.n == 0 {
		return
	}
	e.port.Write(b.frames[:b.n])
	e.packets += int64(b.n)
	for i, s := range b.senders[:b.n] {
		s.inBatch = false
		if !frame.ReachedQueue(b.frames[i].Err) {
			e.unsend(s, b.numbers[i])
		}
		e.sent(s, b.frames[i].Err)
	}
	clear(b.senders[:b.n])
	b.n = 0
}

// dropsInARow tell a queue that drops all packets from one that is full now and then. The
// latter is packet loss, which BFD is there to judge.
const dropsInARow = 2

func (e *Engine) sent(s *Session, err error) {
	if err == nil {
		s.Counters.Sent.Add(1)
		e.noteSent(s)
		return
	}
	s.Counters.SendFailures.Add(1)
	if s.failedAt != e.now { // A head's branches all fail at once.
		s.failures = min(s.failures+1, dropsInARow)
	}
	s.failedAt = e.now
	dropped := errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.EAGAIN)
	if !dropped || s.failures == dropsInARow {
		e.noteSendError(s, err)
	}
}

func (e *Engine) noteSendError(s *Session, err error) {
	s.failures, s.failedAt = dropsInARow, e.now
	// A head's branches may fail in different ways, and the first stands for all.
	if s.report.SendError == nil || !s.usual.head && !errors.Is(err, s.report.SendError) {
		e.reportSendError(s, err)
	}
}

// noteSent ends a run of failures. That of a head ends only once none of its branches has failed for a while.
func (e *Engine) noteSent(s *Session) {
	if s.failures == 0 || s.usual.head && e.now.Sub(s.failedAt) <= s.report.TxInterval*3/2 {
		return
	}
	s.failures = 0
	if s.report.SendError != nil {
		e.reportSendError(s, nil)
	}
}

func (e *Engine) reportSendError(s *Session, err error) {
	if !s.report.Gone {
		s.report.SendError = err
		e.report(s)
	}
}

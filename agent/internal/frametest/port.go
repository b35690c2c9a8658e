// Package frametest has a frame.Port without sockets, for tests in virtual time.
package frametest

import (
	"slices"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// Port is a frame.Port whose other side is the test.
type Port struct {
	send            func(frame.Out) error
	woken, received chan struct{}

	mu     sync.Mutex
	queue  []queued
	freeze time.Duration
}

type queued struct {
	frame.In
	at time.Time
}

// NewPort returns a port that hands each frame written to send, which may keep it.
func NewPort(send func(frame.Out) error) *Port {
	return &Port{send: send, woken: make(chan struct{}, 1), received: make(chan struct{}, 1)}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Deliver queues a frame for Read.
func (p *Port) Deliver(in frame.In) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.queue = append(p.queue, queued{in, time.Now()})
	signal(p.received)
}

// Freeze stalls the port's reader, as a busy machine would.
func (p *Port) Freeze(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.freeze = d
	signal(p.woken)
}

// Wait implements frame.Port.
func (p *Port) Wait(timeout time.Duration, forFrames bool) {
	received := p.received
	if !forFrames {
		received = nil
	}
	select {
	case <-time.After(timeout):
	case <-p.woken:
	case <-received:
	}
	p.mu.Lock()
	freeze := p.freeze
	p.freeze = 0
	p.mu.Unlock()
	time.Sleep(freeze)
}

// Wake implements frame.Port.
func (p *Port) Wake() { signal(p.woken) }

// readLimit is the most frames that one Read hands over.
const readLimit = 512

// Read implements frame.Port.
func (p *Port) Read(now time.Time, each func(*frame.In)) (backlog time.Duration) {
	p.mu.Lock()
	queue := p.queue[:min(len(p.queue), readLimit)]
	if p.queue = p.queue[len(queue):]; len(p.queue) > 0 {
		backlog = max(now.Sub(p.queue[0].at), time.Nanosecond)
	}
	p.mu.Unlock()
	for _, q := range queue {
		q.Age = now.Sub(q.at)
		each(&q.In)
	}
	return backlog
}

// Write implements frame.Port.
func (p *Port) Write(frames []frame.Out) {
	for i, f := range frames {
		f.Data = slices.Clone(f.Data)
		frames[i].Err = p.send(f)
	}
}

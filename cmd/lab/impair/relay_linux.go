package impair

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// maxHeld bounds the frames that a relay holds, and so its memory.
const maxHeld = 1 << 15

// Relay sends each frame that arrives at an interface back out of it, in order, unless its
// impairment drops the frame.
type Relay struct {
	port *port
	held chan heldFrame

	mu       sync.Mutex
	line     line
	counters Counters
}

type heldFrame struct {
	frame []byte
	due   time.Time
}

// Open makes a relay that impairs nothing yet, on an interface in the namespace of the calling
// thread. Frames wait for it from then on.
func Open(index int) (*Relay, error) {
	p, err := openPort(index)
	if err != nil {
		return nil, fmt.Errorf("open the relay's packet socket: %w", err)
	}
	r := &Relay{port: p, held: make(chan heldFrame, maxHeld)}
	r.line.random = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	return r, nil
}

// Set replaces the impairment. The frames that are held keep their times.
func (r *Relay) Set(i Impairment) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.line.set(i, time.Now())
}

// State returns the impairment, and the totals since Open.
func (r *Relay) State() (Impairment, Counters) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counters.Overrun += r.port.newOverruns()
	return r.line.Impairment, r.counters
}

// Close is for a relay that will not be run.
func (r *Relay) Close() { r.port.close() }

// Run relays until ctx ends, and then closes the relay.
func (r *Relay) Run(ctx context.Context) error {
	tasks, running := errgroup.WithContext(ctx)
	context.AfterFunc(running, r.Close)
	tasks.Go(r.receive)
	tasks.Go(func() error { return r.release(running) })
	if err := tasks.Wait(); ctx.Err() == nil {
		return fmt.Errorf("the relay of an impaired link: %w", err)
	}
	return nil
}

func (r *Relay) receive() error {
	for {
		frame, err := r.port.receive()
		if err != nil {
			return err
		}
		r.admit(frame)
	}
}

func (r *Relay) admit(frame []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch r.line.judge(len(frame)) {
	case dropped:
		r.counters.Dropped++
	case tooLarge:
		r.counters.TooLarge++
	case passes:
		now := time.Now()
		select {
		case r.held <- heldFrame{frame, now.Add(r.line.delayAt(now))}:
			r.counters.Passed++
		default:
			r.counters.Overrun++
		}
	}
}

// release sends the frames on. All go through the one queue, so none overtakes another.
func (r *Relay) release(ctx context.Context) error {
	for {
		var next heldFrame
		select {
		case next = <-r.held:
		case <-ctx.Done():
			return ctx.Err()
		}
		if wait := time.Until(next.due); wait > 0 {
			select {
			case <-time.After(wait):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		err := r.port.send(next.frame)
		if errors.Is(err, unix.ENOBUFS) {
			r.mu.Lock()
			r.counters.Passed--
			r.counters.Overrun++
			r.mu.Unlock()
		} else if err != nil {
			return err
		}
	}
}

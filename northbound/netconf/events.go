package netconf

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// Events is a source of notifications. A *bus.Hub is one, and a *Feed.
type Events interface {
	// History is as bus.Hub has it.
	History(ctx context.Context, since time.Time) (next func() (bus.Record, error), err error)
}

// replayer is a source that keeps its events, and has incidents among them.
type replayer interface {
	HistoryAge(ctx context.Context) (created, aged time.Time, err error)
}

// maxBacklog is how many of a Feed's events may wait for one subscriber.
const maxBacklog = 1 << 17

var errBehind = errors.New("the subscriber fell too far behind")

// Feed is a source of live events. Its zero value is ready for use.
type Feed struct {
	mu     sync.Mutex
	queues map[chan *bus.Record]struct{}
}

// Changed announces a session's change of state. It never blocks.
func (f *Feed) Changed(node string, s bus.Session) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.queues) == 0 {
		return
	}
	record := &bus.Record{Stored: time.Now(), Event: &bus.Event{Type: bus.Changed, Node: node, Session: new(s)}}
	for queue := range f.queues {
		select {
		case queue <- record:
		default:
			close(queue)
			delete(f.queues, queue)
		}
	}
}

// History implements Events, for what is still to come.
func (f *Feed) History(ctx context.Context, _ time.Time) (func() (bus.Record, error), error) {
	queue := make(chan *bus.Record, maxBacklog)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.queues == nil {
		f.queues = make(map[chan *bus.Record]struct{})
	}
	f.queues[queue] = struct{}{}
	context.AfterFunc(ctx, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.queues, queue)
	})
	return func() (bus.Record, error) {
		select {
		case record, open := <-queue:
			if !open {
				return bus.Record{}, errBehind
			}
			return *record, nil
		case <-ctx.Done():
			return bus.Record{}, ctx.Err()
		}
	}, nil
}

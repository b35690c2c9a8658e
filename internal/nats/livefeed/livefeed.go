// Package livefeed hands an agent's changes of state to its NETCONF subscribers, who
// on a controller read them from the history.
package livefeed

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/history"
)

// maxBacklog is how many of a Feed's events may wait for one subscriber.
const maxBacklog = 1 << 17

var errBehind = errors.New("the subscriber fell too far behind")

// Feed is a source of live events. Its zero value is ready for use.
type Feed struct {
	mu     sync.Mutex
	queues map[chan *history.Record]struct{}
}

// Changed announces a session's change of state. It never blocks.
func (f *Feed) Changed(node string, s bus.Session) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.queues) == 0 {
		return
	}
	record := &history.Record{Stored: time.Now(), Event: &bus.Event{Type: bus.Changed, Node: node, Session: new(s)}}
	for queue := range f.queues {
		select {
		case queue <- record:
		default:
			close(queue)
			delete(f.queues, queue)
		}
	}
}

// History is as natsbus.Hub has it, but only for what is still to come.
func (f *Feed) History(ctx context.Context, _ time.Time) (func() (history.Record, error), error) {
	queue := make(chan *history.Record, maxBacklog)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.queues == nil {
		f.queues = make(map[chan *history.Record]struct{})
	}
	f.queues[queue] = struct{}{}
	context.AfterFunc(ctx, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.queues, queue)
	})
	return func() (history.Record, error) {
		select {
		case record, open := <-queue:
			if !open {
				return history.Record{}, errBehind
			}
			return *record, nil
		case <-ctx.Done():
			return history.Record{}, ctx.Err()
		}
	}, nil
}

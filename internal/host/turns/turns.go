// Package turns lets a few goroutines at a time do something, separately for each key.
package turns

import (
	"context"
	"errors"
	"sync"
)

// ErrCrowded says that too many wait for a turn already.
var ErrCrowded = errors.New("too many are waiting")

// Lines has a line for each key, which is served in order of arrival. It keeps
// nothing for a key that is not in use.
type Lines[K comparable] struct {
	// AtOnce is how many of a key may have a turn together.
	AtOnce int
	// Longest is how many of a key may have a turn or wait for one. Zero is no limit.
	Longest int

	mu    sync.Mutex
	lines map[K]*line
}

type line struct {
	serving chan struct{}
	length  int
}

// Wait returns when it is the caller's turn, which lasts until done is called.
func (l *Lines[K]) Wait(ctx context.Context, key K) (done func(), err error) {
	joined := l.join(key)
	if joined == nil {
		return nil, ErrCrowded
	}
	select {
	case joined.serving <- struct{}{}:
		return func() {
			<-joined.serving
			l.leave(key)
		}, nil
	case <-ctx.Done():
		l.leave(key)
		return nil, ctx.Err()
	}
}

func (l *Lines[K]) join(key K) *line {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lines == nil {
		l.lines = map[K]*line{}
	}
	joined := l.lines[key]
	if joined == nil {
		joined = &line{serving: make(chan struct{}, l.AtOnce)}
		l.lines[key] = joined
	}
	if l.Longest > 0 && joined.length >= l.Longest {
		return nil
	}
	joined.length++
	return joined
}

func (l *Lines[K]) leave(key K) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lines[key].length--
	if l.lines[key].length == 0 {
		delete(l.lines, key)
	}
}

package datastore

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// MaxBacklog is how many edits may wait for one subscriber. A single change is
// never too large for a subscriber that is keeping up.
const MaxBacklog = 1 << 17

// ErrOverflow ends a Watch whose reader has fallen too far behind.
var ErrOverflow = errors.New("the subscriber fell too far behind")

// Change is one commit, or one change of state. An edit is a Delete, or a Replace
// of a leaf or of something new.
type Change struct {
	Time  time.Time
	Edits []yangtree.Edit
}

// Watch is a queue of changes, in order, with none left out or merged.
type Watch struct {
	store    *Store
	paths    []yangtree.Path
	ready    chan struct{}
	overflow chan struct{}

	// These are guarded by the store's watching mutex.
	queue   []Change
	backlog int
}

// Watch starts following the changes that overlap any of the paths. Close it.
func (s *Store) Watch(paths ...yangtree.Path) *Watch {
	w := &Watch{store: s, paths: paths, ready: make(chan struct{}, 1), overflow: make(chan struct{})}
	s.watching.Lock()
	defer s.watching.Unlock()
	s.watches[w] = struct{}{}
	s.watched.Store(true)
	return w
}

// Watched reports whether anyone would hear a Notify.
func (s *Store) Watched() bool { return s.watched.Load() }

// Watches reports whether anyone might hear a Notify at or under a path.
func (s *Store) Watches(at yangtree.Path) bool {
	if !s.Watched() {
		return false
	}
	s.watching.Lock()
	defer s.watching.Unlock()
	for w := range s.watches {
		if slices.ContainsFunc(w.paths, at.Overlaps) {
			return true
		}
	}
	return false
}

// Notify reports a change to the state at a path. It never blocks.
func (s *Store) Notify(at yangtree.Path, before, after *yangtree.Node) {
	if s.Watched() {
		edits := yangtree.DiffAt(at, before.Redacted(), after.Redacted())
		s.broadcast(func(*Watch) []yangtree.Edit { return edits })
	}
}

// broadcastCommit has a leaf that is watched by name go back to its default, where
// others see it deleted (gNMI §3.5.2.3).
func (s *Store) broadcastCommit(before, after *yangtree.Node) {
	plain := yangtree.Diff(before, after)
	s.broadcast(func(w *Watch) []yangtree.Edit {
		was, is := before, after
		for _, path := range w.paths {
			was, is = was.WithDefaultsAt(path), is.WithDefaultsAt(path)
		}
		if was == before && is == after {
			return plain
		}
		return yangtree.Diff(was, is)
	})
}

func (s *Store) broadcast(editsFor func(*Watch) []yangtree.Edit) {
	s.watching.Lock()
	defer s.watching.Unlock()
	now := time.Now()
	for w := range s.watches {
		change := Change{Time: now}
		for _, e := range editsFor(w) {
			if slices.ContainsFunc(w.paths, e.Path.Overlaps) {
				change.Edits = append(change.Edits, e)
			}
		}
		if len(change.Edits) > 0 {
			w.push(change)
		}
	}
}

func (w *Watch) push(change Change) {
	if w.backlog >= MaxBacklog {
		w.end()
		close(w.overflow)
		return
	}
	w.queue, w.backlog = append(w.queue, change), w.backlog+len(change.Edits)
	select {
	case w.ready <- struct{}{}:
	default:
	}
}

// Next waits for the next change.
func (w *Watch) Next(ctx context.Context) (Change, error) {
	for {
		if change, ok := w.pop(); ok {
			return change, nil
		}
		select {
		case <-w.ready:
		case <-w.overflow:
			return Change{}, ErrOverflow
		case <-ctx.Done():
			return Change{}, ctx.Err()
		}
	}
}

func (w *Watch) pop() (change Change, ok bool) {
	w.store.watching.Lock()
	defer w.store.watching.Unlock()
	if len(w.queue) == 0 {
		return change, false
	}
	change, w.queue[0] = w.queue[0], Change{}
	w.queue, w.backlog = w.queue[1:], w.backlog-len(change.Edits)
	return change, true
}

// Close ends the Watch.
func (w *Watch) Close() {
	w.store.watching.Lock()
	defer w.store.watching.Unlock()
	w.end()
}

func (w *Watch) end() {
	w.queue = nil
	delete(w.store.watches, w)
	w.store.watched.Store(len(w.store.watches) > 0)
}

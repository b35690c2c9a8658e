package datastore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// ErrOverflow ends a Watch whose reader has fallen too far behind.
var ErrOverflow = errors.New("the subscriber fell too far behind")

// Change is one commit, or one change of state. An edit is a Delete, or a Replace
// of a leaf or of something new.
type Change struct {
	Time  time.Time
	Edits []yangtree.Edit
	// Shared says that all who get the change get the same slice of edits.
	Shared bool
}

// Watch is a queue of changes, in order, with none left out or merged.
type Watch struct {
	store *Store
	paths []yangtree.Path
	// key is the same for watches of the same paths.
	key      string
	ready    chan struct{}
	lost     context.Context
	overflow context.CancelFunc

	// next and last are the first and last records that it has yet to read, or nil. They
	// are guarded by the store's watching mutex.
	next, last *logged
}

// Watch starts following the changes that overlap any of the paths. Close it.
func (s *Store) Watch(paths ...yangtree.Path) *Watch {
	w := &Watch{store: s, paths: paths, key: fmt.Sprintf("%q", paths), ready: make(chan struct{}, 1)}
	w.lost, w.overflow = context.WithCancel(context.Background())
	s.watching.Lock()
	defer s.watching.Unlock()
	s.watches[w] = struct{}{}
	s.watched.Store(true)
	return w
}

// Version rises with each change that is announced, and whenever a watch ends. So while it
// stays the same, nothing has changed that a watch had begun to follow.
func (s *Store) Version() uint64 { return s.version.Load() }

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
		s.broadcast(yangtree.DiffAt(at, before.Redacted(), after.Redacted()), nil)
	}
}

// broadcastCommit has a leaf that is watched by name go back to its default, where
// others see it deleted (gNMI §3.5.2.3).
func (s *Store) broadcastCommit(before, after *yangtree.Node) {
	s.broadcast(yangtree.Diff(before, after), func(w *Watch) ([]yangtree.Edit, bool) {
		was, is := before, after
		for _, path := range w.paths {
			was, is = was.WithDefaultsAt(path), is.WithDefaultsAt(path)
		}
		if was == before && is == after {
			return nil, false
		}
		edits, _ := w.filter(yangtree.Diff(was, is))
		return edits, true
	})
}

// broadcast logs a change for the watches that it concerns. Special, if it is set, returns
// the edits for a watch that sees the change otherwise.
func (s *Store) broadcast(edits []yangtree.Edit, special func(*Watch) ([]yangtree.Edit, bool)) {
	if len(edits) == 0 {
		return
	}
	s.watching.Lock()
	defer s.watching.Unlock()
	s.version.Add(1)
	r := &logged{time: time.Now(), edits: edits}
	if special != nil {
		r.special = map[string][]yangtree.Edit{}
	}
	wanted := false
	for w := range s.watches {
		if w.next != nil && s.log.tooLong(w.next, s.Config()) {
			w.end()
			w.overflow()
			continue
		}
		if _, known := r.special[w.key]; special != nil && !known {
			if own, differs := special(w); differs {
				r.special[w.key] = own
			}
		}
		if slices.ContainsFunc(r.editsFor(w), w.wants) {
			wanted = true
			w.push(r)
		}
	}
	if wanted {
		s.log.add(r)
	}
}

func (w *Watch) wants(e yangtree.Edit) bool { return slices.ContainsFunc(w.paths, e.Path.Overlaps) }

// filter returns the edits that w wants, and whether that is the very slice that it was given.
func (w *Watch) filter(edits []yangtree.Edit) (wanted []yangtree.Edit, same bool) {
	if !slices.ContainsFunc(edits, func(e yangtree.Edit) bool { return !w.wants(e) }) {
		return edits, true
	}
	for _, e := range edits {
		if w.wants(e) {
			wanted = append(wanted, e)
		}
	}
	return wanted, false
}

func (w *Watch) push(r *logged) {
	if w.next == nil {
		w.next = r
		w.store.log.behind++
	}
	w.last = r
	select {
	case w.ready <- struct{}{}:
	default:
	}
}

// Next waits for the next change, whose edits must not be modified.
func (w *Watch) Next(ctx context.Context) (Change, error) {
	for {
		for r := w.pop(); r != nil; r = w.pop() {
			if edits, same := w.filter(r.editsFor(w)); len(edits) > 0 {
				return Change{Time: r.time, Edits: edits, Shared: same}, nil
			}
		}
		select {
		case <-w.ready:
		case <-w.lost.Done():
			return Change{}, ErrOverflow
		case <-ctx.Done():
			return Change{}, ctx.Err()
		}
	}
}

// OnOverflow calls f, in a goroutine of its own, if the watch falls too far behind.
func (w *Watch) OnOverflow(f func()) { context.AfterFunc(w.lost, f) }

func (w *Watch) pop() *logged {
	w.store.watching.Lock()
	defer w.store.watching.Unlock()
	r := w.next
	if r == w.last {
		w.forget()
	} else {
		w.next = r.next
	}
	return r
}

// forget lets go of the log.
func (w *Watch) forget() {
	if w.next != nil {
		w.next, w.last = nil, nil
		w.store.log.caughtUp()
	}
}

// Close ends the Watch.
func (w *Watch) Close() {
	w.store.watching.Lock()
	defer w.store.watching.Unlock()
	w.end()
}

func (w *Watch) end() {
	w.forget()
	delete(w.store.watches, w)
	w.store.version.Add(1)
	w.store.watched.Store(len(w.store.watches) > 0)
}

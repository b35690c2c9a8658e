// Package watch keeps track of who has read which fact, so that a change costs in
// proportion to those that it concerns. Nothing in it may be used concurrently.
package watch

// Fact is something that can be read and can change. It must not be copied once it has been read.
type Fact struct{ readers []reader }

// Watcher is someone who reads facts. It must not be copied once it has.
type Watcher struct {
	// Owner is for whoever is handed the watcher by Due.
	Owner any
	reads []read
	due   bool
}

// A reader and its read point at each other, so that either is removed in constant time.
type (
	reader struct {
		watcher *Watcher
		read    int
	}
	read struct {
		fact   *Fact
		reader int
	}
)

// Watched reports whether anyone depends on the fact.
func (f *Fact) Watched() bool { return len(f.readers) > 0 }

// Stop makes the watcher depend on nothing.
func (w *Watcher) Stop() {
	for _, r := range w.reads {
		readers := r.fact.readers
		last := len(readers) - 1
		moved := readers[last]
		readers[r.reader] = moved
		moved.watcher.reads[moved.read].reader = r.reader
		readers[last] = reader{}
		r.fact.readers = readers[:last]
	}
	clear(w.reads)
	w.reads = w.reads[:0]
	w.due = false
}

// Tracker joins facts to their watchers.
type Tracker struct {
	// current is the watcher on whose behalf facts are being read, if any.
	current *Watcher
	due     []*Watcher
}

// Watch makes w depend on just the facts that ask reads. Ask may call Watch for another watcher.
func (t *Tracker) Watch(w *Watcher, ask func()) {
	outer := t.current
	w.Stop()
	t.current = w
	ask()
	t.current = outer
}

// Read notes that a fact is being read.
func (t *Tracker) Read(f *Fact) {
	w := t.current
	if w == nil || f.Watched() && f.readers[len(f.readers)-1].watcher == w {
		return
	}
	f.readers = append(f.readers, reader{w, len(w.reads)})
	w.reads = append(w.reads, read{f, len(f.readers) - 1})
}

// Change makes a fact's watchers due.
func (t *Tracker) Change(f *Fact) {
	for _, r := range f.readers {
		if !r.watcher.due {
			r.watcher.due = true
			t.due = append(t.due, r.watcher)
		}
	}
}

// Due returns the owners of the watchers whose facts have changed since they read them.
func (t *Tracker) Due() (owners []any) {
	for _, w := range t.due {
		if w.due {
			w.due = false
			owners = append(owners, w.Owner)
		}
	}
	t.due = nil
	return owners
}

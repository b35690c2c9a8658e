package datastore

import (
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// MaxBacklog is how many edits a subscriber may fall behind. A single change is
	// never too large for a subscriber that is keeping up.
	MaxBacklog = 1 << 17
	// The backlog may also hold no more than leastBacklogBytes or, if that is more,
	// backlogPerConfig times the config: a commit brings a burst of state with it.
	leastBacklogBytes = 32 << 20
	backlogPerConfig  = 32
	// perRecord and perEdit are the memory of each besides its values, paths included.
	perRecord, perEdit = 256, 256
)

// position counts all that has been logged.
type position struct{ edits, bytes int }

// logged is a change in the log, which is one chain for all watches. It lasts as long as a
// watch has yet to reach it.
type logged struct {
	time  time.Time
	edits []yangtree.Edit
	// special has the edits for the watches that see the change otherwise, by their keys.
	special map[string][]yangtree.Edit
	// start is the log's position before the record.
	start position
	next  *logged
}

func (r *logged) editsFor(w *Watch) []yangtree.Edit {
	if edits, ok := r.special[w.key]; ok {
		return edits
	}
	return r.edits
}

// changeLog is guarded by the store's watching mutex.
type changeLog struct {
	end position
	// last is nil while no watch has anything to read, and behind counts those that have.
	last   *logged
	behind int

	// measured is the config whose footprint gave mostBytes.
	measured  *yangtree.Node
	mostBytes int
}

func (l *changeLog) add(r *logged) {
	r.start = l.end
	l.end.edits += len(r.edits)
	l.end.bytes += perRecord + footprint(r.edits)
	for _, edits := range r.special {
		l.end.bytes += footprint(edits)
	}
	if l.last != nil {
		l.last.next = r
	}
	l.last = r
}

func footprint(edits []yangtree.Edit) (size int) {
	for _, e := range edits {
		size += perEdit + e.Value.Footprint()
	}
	return size
}

// tooLong reports whether the log from a record on is more than may be kept.
func (l *changeLog) tooLong(from *logged, config *yangtree.Node) bool {
	if l.end.edits-from.start.edits >= MaxBacklog {
		return true
	}
	bytes := l.end.bytes - from.start.bytes
	if bytes < leastBacklogBytes {
		return false
	}
	if l.measured != config {
		l.measured, l.mostBytes = config, backlogPerConfig*config.Footprint()
	}
	return bytes >= l.mostBytes
}

// caughtUp notes that a watch has nothing more to read.
func (l *changeLog) caughtUp() {
	l.behind--
	if l.behind == 0 {
		l.last, l.measured = nil, nil
	}
}

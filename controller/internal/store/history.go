package store

import (
	"encoding/json"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// The history holds the latest maxHistory commits, or as many as have changed
// maxHistorySize octets, but always enough to undo the last.
const (
	maxHistory     = 1000
	maxHistorySize = 16 << 20
	minHistory     = 2
)

// record is the content of one commit in the log.
type record struct {
	Time       time.Time `json:"time"`
	User       string    `json:"user"`
	RollbackTo uint64    `json:"rollback-to,omitempty"`
	// Recorded says that the record of commits takes its line from here. The first release wrote its own.
	Recorded bool `json:"recorded,omitempty"`
	// Size is that of the edits from the commit before, even in a snapshot.
	Size  int             `json:"size"`
	Edits json.RawMessage `json:"edits"`
}

func newRecord(c datastore.Commit, snapshot bool) (record, error) {
	edits, err := yangtree.MarshalEdits(yangtree.Diff(c.Before, c.After))
	r := record{Time: time.Now().UTC(), User: c.User, RollbackTo: c.RollbackTo, Recorded: true, Size: len(edits), Edits: edits}
	if empty := schema.Network().Empty(); snapshot && err == nil && !yangtree.Equal(c.Before, empty) {
		r.Edits, err = yangtree.MarshalEdits(yangtree.Diff(empty, c.After))
	}
	return r, err
}

// follow returns the commit that a record makes of the intent before it, which is
// nil for a snapshot that the log starts with.
func (r record) follow(before *yangtree.Node, c chunk) (kept, error) {
	edits, err := schema.Network().UnmarshalEdits(r.Edits)
	if err != nil {
		return kept{}, err
	}
	base := before
	if c.snapshot {
		base = schema.Network().Empty()
	}
	after, err := yangtree.Apply(base, edits)
	if err == nil && c.snapshot && before != nil {
		// Revisions must share what they have in common, or each would cost a whole intent.
		after, err = yangtree.Apply(before, yangtree.Diff(before, after))
	}
	return r.kept(c.revision, before, after), err
}

func (r record) kept(revision uint64, before, after *yangtree.Node) kept {
	commit := datastore.Commit{Before: before, After: after, User: r.User, RollbackTo: r.RollbackTo}
	return kept{Revision: datastore.Revision{Number: revision, Time: r.Time, SelfRecorded: !r.Recorded, Commit: commit}, size: r.Size}
}

// kept is a commit of the history.
type kept struct {
	datastore.Revision
	size int
	// snapshotAt is where it starts in the log, if it is stored as a snapshot.
	snapshotAt uint64
}

// history is the latest commits, in memory. The log is its durable form.
type history struct {
	maxCommits, maxSize int
	// commits starts with the one before the oldest that is published, which is
	// there to say what that one changed.
	commits []kept
	// needed is where the snapshot starts that a replay needs to reach commits[0].
	needed    uint64
	published atomic.Pointer[[]datastore.Revision]
}

func (h *history) init(empty *yangtree.Node) {
	h.maxCommits, h.maxSize = maxHistory, maxHistorySize
	h.commits = []kept{{Revision: datastore.Revision{Commit: datastore.Commit{After: empty}}}}
}

// before returns the intent before a revision that is to be replayed. It is nil if the log has
// dropped what came between, and the history then starts anew.
func (h *history) before(revision uint64) *yangtree.Node {
	if last := h.commits[len(h.commits)-1]; last.Number+1 == revision {
		return last.After
	}
	return nil
}

// publish drops what is beyond the bounds, and shows the rest to readers.
func (h *history) publish() {
	count, size := 0, 0
	for _, k := range slices.Backward(h.commits[1:]) {
		if size += k.size; count >= minHistory && (count >= h.maxCommits || size > h.maxSize) {
			break
		}
		count++
	}
	base := len(h.commits) - 1 - count
	for _, k := range h.commits[:base+1] {
		h.needed = max(h.needed, k.snapshotAt)
	}
	h.commits = slices.Delete(h.commits, 0, base)

	revisions := make([]datastore.Revision, count)
	for i, k := range h.commits[1:] {
		revisions[i] = k.Revision
	}
	h.published.Store(&revisions)
}

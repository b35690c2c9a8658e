package northbound

import (
	"context"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/internal/host/turns"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// countersAge is how old the counters may be in the first state of an on-change subscription.
	countersAge = 5 * time.Second
	// perDifference is the memory of the nodes above one that differs from the last snapshot.
	perDifference = 1 << 10
	// stateRoom is how many times the largest snapshot each group's memory grows by. A user
	// that samples holds up to three.
	stateRoom = 5
)

// snapshots reads state for subscribers, so that those of the same data hold one copy.
type snapshots struct {
	store   *datastore.Store
	budget  *budget.Budget
	reading turns.Lines[snapshotKey]

	mu     sync.Mutex
	series map[snapshotKey]*series
}

func newSnapshots(store *datastore.Store, b *budget.Budget) *snapshots {
	return &snapshots{store: store, budget: b, reading: turns.Lines[snapshotKey]{AtOnce: 1}, series: map[snapshotKey]*series{}}
}

// snapshotKey says which data.
type snapshotKey struct {
	schema       *yangtree.Schema
	models, path string
}

// snapshot is the data at a time.
type snapshot struct {
	root *yangtree.Node
	// began is when the reading did, and version is the store's just before.
	began   time.Time
	version uint64
	// watched says that the reader was watching the data, so that any change raises the version.
	watched bool
}

// series is snapshots of which each shares with the one before all that has not changed. It
// lasts while anyone holds one of them, and each user pays for it once.
type series struct {
	key    snapshotKey
	latest snapshot
	// first is the footprint of the first snapshot, and size that of all.
	first, size int
	holders     map[pki.Peer]*holder
}

type holder struct {
	memory      *budget.Claim
	paid, holds int
}

// snapshotRequest asks for the data of a tree under a path.
type snapshotRequest struct {
	user    pki.Peer
	tree    tree
	models  string
	path    yangtree.Path
	watched bool
}

// read returns a root, which is charged to the user until release is called.
func (s *snapshots) read(ctx context.Context, r snapshotRequest) (root *yangtree.Node, release func(), err error) {
	key, asked := snapshotKey{r.tree.Schema(), r.models, r.path.String()}, time.Now()
	built, err := s.budget.Build(ctx, r.user)
	if err != nil {
		return nil, nil, err
	}
	defer built()
	read, err := s.reading.Wait(ctx, key)
	if err != nil {
		return nil, nil, err
	}
	defer read()

	s.mu.Lock()
	current := s.series[key]
	s.mu.Unlock()
	next := snapshot{began: time.Now(), version: s.store.Version(), watched: r.watched}
	if current == nil || !current.latest.willDo(next, asked) {
		if next.root, err = r.tree.Read(ctx, r.path, yangtree.All); err != nil {
			return nil, nil, err
		}
		if next.root = next.root.Along(r.path); current == nil || !current.extend(next) {
			size := next.root.Footprint()
			current = &series{key: key, latest: next, first: size, size: size, holders: map[pki.Peer]*holder{}}
			s.budget.Grow(budget.ForState, stateRoom*size)
		}
	}
	release, err = s.hold(current, r.user)
	return current.latest.root, release, err
}

// willDo reports whether s can stand in for a snapshot that was asked for at a time.
func (s snapshot) willDo(wanted snapshot, asked time.Time) bool {
	if s.began.After(asked) {
		return true
	}
	return s.watched && wanted.watched && s.version == wanted.version && wanted.began.Sub(s.began) < countersAge
}

// extend adds a snapshot, unless so much has changed that it had better start a series.
func (s *series) extend(next snapshot) bool {
	edits, size := yangtree.Diff(s.latest.root, next.root), s.size
	for _, e := range edits {
		size += perDifference + e.Value.Footprint()
	}
	if size > 2*s.first {
		return false
	}
	shared, err := yangtree.Apply(s.latest.root, edits)
	if err != nil || len(edits) > 0 && !yangtree.Equal(shared, next.root) {
		return false
	}
	next.root = shared
	s.latest, s.size = next, size
	return true
}

func (s *snapshots) hold(held *series, user pki.Peer) (release func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := held.holders[user]
	if h == nil {
		h = &holder{memory: s.budget.Claim(user)}
	}
	if owed := held.size - h.paid; owed > 0 {
		if err := h.memory.Take(owed); err != nil {
			return nil, exhausted(err)
		}
	}
	h.paid = held.size
	h.holds++
	held.holders[user], s.series[held.key] = h, held
	return sync.OnceFunc(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if h.holds--; h.holds > 0 {
			return
		}
		h.memory.Release()
		delete(held.holders, user)
		if len(held.holders) == 0 && s.series[held.key] == held {
			delete(s.series, held.key)
		}
	}), nil
}

package controller

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/controller/internal/reserved"
)

const (
	unstoredFile = "unstored.json"
	// storeWait is how long a change may take to reach the store before it goes to the file.
	storeWait = 250 * time.Millisecond
	// smallestRecord is as far as a record is cut for the file.
	smallestRecord = 2 << 10
)

// unstored has the latest change of each incident that the store lacks. A webhook gets no change
// before it is in the store or in this file, so that no restart forgets what has been posted.
type unstored struct {
	log      *slog.Logger
	complain rate.Sometimes

	// saving guards the file, and is taken before mu.
	saving sync.Mutex
	file   *reserved.File[[]record]

	mu      sync.Mutex
	changes map[string]*change // by incident
	// stale says that the file has a change that has been stored since, or that its last write failed.
	stale bool
}

type change struct {
	record
	made time.Time
	// stored is closed once the store has it, or a later change has taken its place.
	stored chan struct{}
	saved  bool
	// orphan says that no recorder of this controller will store it.
	orphan bool
}

// openUnstored takes up what the last run could not store.
func openUnstored(stateDir string, log *slog.Logger) (*unstored, error) {
	name := filepath.Join(stateDir, unstoredFile)
	file, left, err := reserved.Open[[]record](name)
	if errors.Is(err, reserved.ErrDamaged) {
		log.Error("setting aside the incidents that the last run could not store", "error", err)
		if err = os.Rename(name, name+".refused"); err == nil {
			file, left, err = reserved.Open[[]record](name)
		}
	}
	if err != nil {
		return nil, err
	}
	u := &unstored{log: log, complain: rate.Sometimes{Interval: time.Minute}, file: file, changes: map[string]*change{}}
	for _, r := range left {
		u.changes[r.ID] = &change{record: r, stored: make(chan struct{}), saved: true, orphan: true}
	}
	return u, nil
}

// add notes a change, and returns a function that waits until it would outlast a restart.
func (u *unstored) add(r record, orphan bool) (secure func()) {
	c := &change{record: r, made: time.Now(), stored: make(chan struct{}), orphan: orphan}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.drop(r.ID)
	u.changes[r.ID] = c
	return func() {
		select {
		case <-c.stored:
		case <-time.After(time.Until(c.made.Add(storeWait))):
		}
		u.save(c.made)
	}
}

// done notes that the store has a change.
func (u *unstored) done(r record) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if c := u.changes[r.ID]; c != nil && c.Change == r.Change {
		u.drop(r.ID)
	}
}

func (u *unstored) drop(id string) {
	if c := u.changes[id]; c != nil {
		close(c.stored)
		u.stale = u.stale || c.saved
		delete(u.changes, id)
	}
}

// abandon follows the end of a term.
func (u *unstored) abandon() {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, c := range u.changes {
		c.orphan = true
	}
}

func (u *unstored) orphans() (records []record) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, c := range u.changes {
		if c.orphan {
			records = append(records, c.record)
		}
	}
	return records
}

// save writes the file, if it is stale or lacks a change that was made by the given time.
func (u *unstored) save(madeBy time.Time) {
	u.saving.Lock()
	defer u.saving.Unlock()
	records, due := u.takeUnsaved(madeBy)
	if !due {
		return
	}
	if err := u.file.Save(fitAll(records)); err != nil {
		u.complain.Do(func() { u.log.Error("a restart would now forget changes of incidents; retrying", "error", err) })
		u.mu.Lock()
		defer u.mu.Unlock()
		u.stale = true
	}
}

func (u *unstored) takeUnsaved(madeBy time.Time) (records []record, due bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	changes := slices.Collect(maps.Values(u.changes))
	if !u.stale && !slices.ContainsFunc(changes, func(c *change) bool { return !c.saved && !c.made.After(madeBy) }) {
		return nil, false
	}
	u.stale = false
	for _, c := range changes {
		c.saved = true
		records = append(records, c.record)
	}
	return records, true
}

// fitAll cuts records to fit the file. If there are too many, the open ones stay, and then the newest.
func fitAll(records []record) []record {
	slices.SortFunc(records, func(a, b record) int {
		return cmp.Or(cmp.Compare(b.Status(), a.Status()), b.Opened.Compare(a.Opened))
	})
	room := reserved.Size - smallestRecord
	for i := range records {
		records[i] = records[i].fittedTo(max(smallestRecord, room/(len(records)-i)/2))
		if room -= size(records[i]) + len(","); room < 0 {
			return records[:i]
		}
	}
	return records
}

// keep saves what waits too long, until ctx ends.
func (u *unstored) keep(ctx context.Context) {
	every(ctx, storeWait, func() { u.save(time.Now().Add(-storeWait)) })
}

func (u *unstored) close() {
	u.save(time.Now())
	u.file.Close()
}

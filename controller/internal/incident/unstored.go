package incident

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

	"github.com/pathpulse/pathpulse/controller/internal/periodic"
	"github.com/pathpulse/pathpulse/controller/internal/reserved"
)

const (
	unstoredFile = "unstored.json"
	// storeWait is how long a change may take to reach the store before it goes to the file.
	storeWait = 250 * time.Millisecond
	// smallestRecord is as far as a record is cut for the file.
	smallestRecord = 2 << 10
)

// Unstored has the latest change of each incident that the store lacks, and keeps them in a
// file that can be written on a full disk. A webhook gets no change before it is in the store
// or in that file, so that no restart forgets what has been posted. It is safe for concurrent use.
type Unstored struct {
	log      *slog.Logger
	complain rate.Sometimes

	// fileMu guards the file, and is taken before mu.
	fileMu sync.Mutex
	file   *reserved.File[[]Record]

	mu      sync.Mutex
	changes map[string]*change // by incident
	// stale says that the file has a change that has been stored since, or that its last write failed.
	stale bool
}

type change struct {
	Record
	made time.Time
	// stored is closed once the store has it, or a later change has taken its place.
	stored chan struct{}
	inFile bool
	// orphan says that no Recorder of this controller will store it.
	orphan bool
}

// OpenUnstored takes up what the last run could not store. It must be closed.
func OpenUnstored(stateDir string, log *slog.Logger) (*Unstored, error) {
	name := filepath.Join(stateDir, unstoredFile)
	file, left, err := reserved.Open[[]Record](name)
	if errors.Is(err, reserved.ErrDamaged) {
		log.Error("setting aside the incidents that the last run could not store", "error", err)
		if err := os.Rename(name, name+".refused"); err != nil {
			return nil, err
		}
		file, left, err = reserved.Open[[]Record](name)
	}
	if err != nil {
		return nil, err
	}
	u := &Unstored{log: log, complain: rate.Sometimes{Interval: time.Minute}, file: file, changes: map[string]*change{}}
	for _, r := range left {
		u.changes[r.ID] = &change{Record: r, stored: make(chan struct{}), inFile: true, orphan: true}
	}
	return u, nil
}

// Run writes to the file the changes that wait too long for the store, until ctx ends.
func (u *Unstored) Run(ctx context.Context) {
	periodic.Run(ctx, storeWait, func() { u.save(time.Now().Add(-storeWait)) })
}

// Close writes all changes to the file.
func (u *Unstored) Close() {
	u.save(time.Now())
	u.file.Close()
}

// Add notes a change, and returns a function that waits until it would outlast a restart.
func (u *Unstored) Add(r Record) (awaitDurable func()) {
	c := &change{Record: r, made: time.Now(), stored: make(chan struct{})}
	u.put(c)
	return func() {
		select {
		case <-c.stored:
		case <-time.After(time.Until(c.made.Add(storeWait))):
		}
		u.save(c.made)
	}
}

// HandIn notes a change that is for the leader to post and store. The Courier passes it on.
func (u *Unstored) HandIn(r Record) {
	u.put(&change{Record: r, made: time.Now(), stored: make(chan struct{}), orphan: true})
}

func (u *Unstored) put(c *change) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.drop(c.ID)
	u.changes[c.ID] = c
}

// markStored notes that the store has a change.
func (u *Unstored) markStored(r Record) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if c := u.changes[r.ID]; c != nil && c.Change == r.Change {
		u.drop(r.ID)
	}
}

func (u *Unstored) drop(id string) {
	if c := u.changes[id]; c != nil {
		close(c.stored)
		u.stale = u.stale || c.inFile
		delete(u.changes, id)
	}
}

// orphanAll follows the end of a term.
func (u *Unstored) orphanAll() {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, c := range u.changes {
		c.orphan = true
	}
}

func (u *Unstored) orphans() (records []Record) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, c := range u.changes {
		if c.orphan {
			records = append(records, c.Record)
		}
	}
	return records
}

// save writes the file, if it is stale or lacks a change that was made by the given time.
func (u *Unstored) save(madeBy time.Time) {
	u.fileMu.Lock()
	defer u.fileMu.Unlock()
	records, due := u.takeForFile(madeBy)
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

func (u *Unstored) takeForFile(madeBy time.Time) (records []Record, due bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	changes := slices.Collect(maps.Values(u.changes))
	lacking := slices.ContainsFunc(changes, func(c *change) bool { return !c.inFile && !c.made.After(madeBy) })
	if !u.stale && !lacking {
		return nil, false
	}
	u.stale = false
	for _, c := range changes {
		c.inFile = true
		records = append(records, c.Record)
	}
	return records, true
}

// fitAll cuts records to fit the file. If there are too many, the open ones stay, and then the newest.
func fitAll(records []Record) []Record {
	slices.SortFunc(records, func(a, b Record) int {
		return cmp.Or(cmp.Compare(b.Status(), a.Status()), b.Opened.Compare(a.Opened))
	})
	room := reserved.Size - smallestRecord
	for i := range records {
		records[i] = records[i].fitted(max(smallestRecord, room/(len(records)-i)/2))
		room -= jsonSize(records[i]) + len(",")
		if room < 0 {
			return records[:i]
		}
	}
	return records
}

//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/internal/rpc/commits"
)

// backup is a file, and what was known to be stored when it was begun.
type backup struct {
	file  string
	began time.Time
	// history is how many messages of the history had been read.
	history uint64
}

// backUp takes a backup amid commits, right after a dismissal. It leaves the lab settled.
func (c *chaos) backUp(l *leaver) backup {
	stop := c.beside(c.controllers, c.keepCommitting)
	c.awaitAcknowledgement()
	time.Sleep(between(c.random, 0, time.Second))
	c.dismiss(l, loneController)
	c.eventually(c.readEvents)
	b := backup{filepath.Join(c.dir, "noc.backup"), time.Now(), c.history.read}
	c.run(on(loneController, "backup", b.file, "--state-dir", c.stateDir(loneController))...)
	c.ledger.note("backup")
	c.awaitAcknowledgement() // The restore has something to undo.
	stop()
	c.checkPromises()
	return b
}

// awaitAcknowledgement waits for that of a commit which has yet to be sent.
func (c *chaos) awaitAcknowledgement() {
	since := time.Now()
	c.eventually(func() error {
		if !slices.ContainsFunc(c.ledger.finishedAttempts(), func(a attempt) bool { return a.outcome == acknowledged && a.began.After(since) }) {
			return fmt.Errorf("no commit is acknowledged since %s", since.Format(clock))
		}
		return nil
	})
}

var restoredCounts = regexp.MustCompile(`(\d+) messages? of intent, (\d+) of history`)

// restore loses a settled controller with all its files, and starts one from the backup.
// Someone is dismissed before that runs.
func (c *chaos) restore(b backup, l *leaver) {
	before := c.sessions()
	start := c.inflict(kill, loneController)
	c.check(os.RemoveAll(c.onDisk("state")))
	said := c.run(on(loneController, "restore", b.file, "--state-dir", filepath.Join(c.disk, "state"))...)
	c.ledger.note("%s", said)
	c.ledger.restored = true
	c.check(os.Remove(b.file))
	counts := restoredCounts.FindStringSubmatch(said)
	if counts == nil {
		c.Fatalf("restore says: %s", said)
	}
	history, err := strconv.ParseUint(counts[2], 10, 64)
	c.check(err)
	if history < b.history {
		c.Errorf("promise 6: the history had %d messages before the backup, and %d are restored", b.history, history)
	}
	c.history.read = history // Those up to there were judged, and later numbers are used again.
	for _, trail := range c.configs {
		trail.forget()
	}
	paged := latestPages(c.pages.all())
	c.dismiss(l, loneController)
	answered := c.queueAt(loneController)
	start()
	answered()
	c.rewindCommits(b)
	c.checkAllLeavers()
	c.checkPromises()
	after := c.sessions()
	for i, s := range before {
		if after[i].Discriminator != s.Discriminator || after[i].DownCount != s.DownCount {
			c.Errorf("promise 1: the restore has changed %+v to %+v", s, after[i])
		}
	}

	// The restored controller does its job.
	defer c.beside(c.controllers, c.keepCommitting)()
	c.awaitAcknowledgement()
	told, heal := c.cutAndAwaitPage()
	heal()
	if old, ok := paged[told.ID]; ok {
		c.Errorf("promise 6: after the restore, %s is the id of %q, and it was that of %q", told.ID, told.Summary, old.Summary)
	}
}

// rewindCommits takes from the ledger those that the restore has undone, which may only be late ones.
func (c *chaos) rewindCommits(b backup) {
	var latest uint64
	c.eventually(func() error {
		history, err := c.clients[loneController].History(c.Context(), commits.HistoryRequest{})
		if err == nil && len(history) == 0 {
			c.Fatal("promise 6: the restored controller has no commits")
		} else if err == nil {
			latest = history[0].Revision
		}
		return err
	})
	attempts := c.ledger.finishedAttempts()
	for revision, g := range maps.Clone(c.stored) {
		if revision <= latest {
			continue
		}
		if slices.ContainsFunc(attempts, func(a attempt) bool {
			return a.generation == g && a.outcome == acknowledged && a.ended.Before(b.began)
		}) {
			c.Errorf("promise 6: commit %d was acknowledged before the backup, and is not restored", g)
		}
		delete(c.stored, revision)
		c.ledger.undo(g)
	}
}

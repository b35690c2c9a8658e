package natsbus

import (
	"errors"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/time/rate"
)

const (
	// An event goes to disk once it has waited for savePatience, which none does while the
	// stream answers. So a crash loses savePatience and saveEvery, and the time of one write.
	savePatience = 300 * time.Millisecond
	saveEvery    = 150 * time.Millisecond
	// noteWait is how long a message waits to be noted on disk, and closeWait how long a stop
	// waits for the disk.
	noteWait  = 250 * time.Millisecond
	closeWait = 5 * time.Second
)

// keeper has a goroutine that keeps the spools' files up to date, so that nobody else waits for
// the disk. Without a folder it does nothing.
type keeper struct {
	dir string
	log *slog.Logger

	changed chan struct{}
	// requests carry a channel, which is closed once the files are up to date.
	requests   chan chan struct{}
	stop, done chan struct{}
	// overdue is a request that took too long. Only await uses it.
	overdue chan struct{}

	// Only the goroutine uses these. The last file is this boot's.
	files    []*spoolFile
	obsolete []string
	complain rate.Sometimes
}

func newKeeper(dir string, log *slog.Logger) *keeper {
	return &keeper{
		dir: dir, log: log, complain: rate.Sometimes{Interval: time.Minute},
		changed: make(chan struct{}, 1), requests: make(chan chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}),
	}
}

// open starts to keep this boot's spool, and returns those of earlier boots, oldest first.
func (k *keeper) open(own *spool) (earlier []*spool) {
	if k.dir == "" {
		return nil
	}
	k.files, k.obsolete = loadSpools(k.dir, own, k.log)
	for _, f := range k.files[:len(k.files)-1] {
		earlier = append(earlier, f.spool)
	}
	go k.run()
	return earlier
}

// wake says that a spool has changed. It never blocks.
func (k *keeper) wake() { signal(k.changed) }

// await returns once the files are up to date, or after noteWait. While the disk is that slow
// it does not wait again.
func (k *keeper) await() {
	if k.overdue != nil {
		select {
		case <-k.overdue:
			k.overdue = nil
		default:
			return
		}
	}
	saved := make(chan struct{})
	k.requests <- saved // It has room, since the last one was answered.
	select {
	case <-saved:
	case <-time.After(noteWait):
		k.overdue = saved
	}
}

// close saves all that waits, and notes that the boot ended cleanly.
func (k *keeper) close() {
	if k.dir == "" {
		return
	}
	close(k.stop)
	select {
	case <-k.done:
	case <-time.After(closeWait):
		k.log.Warn("stopping before the disk has taken the spool", "dir", k.dir)
	}
}

func (k *keeper) run() {
	defer close(k.done)
	for again := k.save(); ; {
		changed, due := k.changed, (<-chan time.Time)(nil)
		if again {
			changed, due = nil, time.After(saveEvery)
		}
		select {
		case <-changed:
			again = true
		case <-due:
			again = k.save()
		case saved := <-k.requests:
			again = k.save()
			close(saved)
		case <-k.stop:
			k.save()
			if err := k.files[len(k.files)-1].end(); err != nil {
				k.log.Error("cannot write the spool, so the events that wait are lost; the history will say so", "error", err)
			}
			return
		}
	}
}

// save reports whether it has to be called again, even if nothing changes.
func (k *keeper) save() (again bool) {
	own := k.files[len(k.files)-1]
	var errs []error
	for _, f := range k.files {
		if f == own || f.spool.waiting() > 0 {
			errs = append(errs, f.save(savePatience))
		}
	}
	err := errors.Join(errs...)
	k.files = slices.DeleteFunc(k.files, func(f *spoolFile) bool {
		sent := f != own && f.spool.waiting() == 0
		if sent {
			k.obsolete = append(k.obsolete, f.path())
		}
		return sent
	})
	k.obsolete = slices.DeleteFunc(k.obsolete, removeFile)
	if err != nil {
		k.complain.Do(func() {
			k.log.Warn("cannot write the spool; events wait in memory, and a restart would lose them", "error", err)
		})
	}
	return err != nil || own.lags()
}

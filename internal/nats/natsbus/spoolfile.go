package natsbus

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
)

// A spool's file starts with the line "pathpulse-spool VERSION". Each further line is a
// spoolRecord in JSON, after its CRC-32 in hex and a space.
const (
	spoolMagic  = "pathpulse-spool "
	spoolFormat = 1
)

// The endings of a file's name, after the number of its boot.
const (
	spoolSuffix = ".spool"
	// unwrittenSuffix marks a file that lacks events. Renaming works on a full disk.
	unwrittenSuffix = ".unwritten"
)

// spoolRecord has one of its fields set.
type spoolRecord struct {
	Boot     *bootRecord `json:"boot,omitzero"`
	Progress *progress   `json:"progress,omitzero"`
	Event    *bus.Event  `json:"event,omitzero"`
	// End says that the boot ended cleanly, with all its events saved.
	End bool `json:"end,omitzero"`
}

// bootRecord is a file's first.
type bootRecord struct {
	Node    string       `json:"node"`
	BootID  string       `json:"boot-id"`
	Started machineClock `json:"started"`
}

func writeRecord(w io.Writer, r spoolRecord) error {
	data, err := json.Marshal(r)
	if err == nil {
		_, err = fmt.Fprintf(w, "%08x %s\n", crc32.ChecksumIEEE(data), data)
	}
	return err
}

func parseRecord(line []byte) (r spoolRecord, ok bool) {
	sum, data, _ := bytes.Cut(bytes.TrimSuffix(line, []byte("\n")), []byte(" "))
	if string(sum) != fmt.Sprintf("%08x", crc32.ChecksumIEEE(data)) {
		return r, false
	}
	err := json.Unmarshal(data, &r)
	return r, err == nil
}

// spoolFile is the copy on disk of one boot's spool.
type spoolFile struct {
	spool *spool
	// stem is its path without the ending.
	stem      string
	unwritten bool
	// earlier is set for an earlier boot's, which is only told of progress.
	earlier bool

	// What it holds: size octets, with so many events up to the number last.
	size     int64
	events   int
	last     uint64
	progress progress
}

func (f *spoolFile) path() string {
	if f.unwritten {
		return f.stem + unwrittenSuffix
	}
	return f.stem + spoolSuffix
}

// lags reports whether events wait that it lacks.
func (f *spoolFile) lags() bool {
	f.spool.mu.Lock()
	defer f.spool.mu.Unlock()
	return len(f.spool.events) > 0 && f.spool.seq > f.last
}

// save adds the events that have waited for patience. It writes nothing for a spool that has
// been emptied each time before that.
func (f *spoolFile) save(patience time.Duration) error {
	progress, events := f.spool.toSave(f.last, patience)
	allStored := f.events > 0 && progress.Stored >= f.last
	gapTold := f.progress.Gap != progress.Gap || f.progress.LostEarlier != progress.LostEarlier
	var err error
	switch {
	case f.earlier && progress != f.progress:
		return f.add(progress, nil)
	case f.earlier:
	case f.size == 0, allStored, gapTold, f.events+len(events) > 2*f.spool.limit:
		err = f.rewrite(patience)
	case len(events) > 0, f.events > 0 && progress != f.progress:
		err = f.add(progress, events)
	}
	if !f.earlier {
		f.markUnwritten(err != nil)
	}
	return err
}

// markUnwritten tells the next boot why events are missing, with no need for room on the disk.
func (f *spoolFile) markUnwritten(unwritten bool) {
	if unwritten == f.unwritten {
		return
	}
	from := f.path()
	f.unwritten = unwritten
	if err := os.Rename(from, f.path()); errors.Is(err, fs.ErrNotExist) {
		_ = os.WriteFile(f.path(), nil, 0o600) // If even that fails, the disk can tell nothing.
	} else if err != nil {
		f.unwritten = !unwritten
	}
}

// rewrite replaces the file with one that has only what still waits.
func (f *spoolFile) rewrite(patience time.Duration) error {
	if err := os.MkdirAll(filepath.Dir(f.stem), 0o700); err != nil {
		return err
	}
	s := f.spool
	progress, events := s.toSave(0, patience)
	var size int64
	err := atomicfile.Fill(f.path(), 0o600, func(file *os.File) error {
		w := bufio.NewWriter(file)
		fmt.Fprintf(w, "%s%d\n", spoolMagic, spoolFormat)
		boot := &bootRecord{Node: s.node, BootID: s.bootID, Started: machineClockAt(s.started)}
		err := errors.Join(writeRecord(w, spoolRecord{Boot: boot}), writeRecords(w, progress, events))
		size, _ = file.Seek(0, io.SeekCurrent)
		return err
	})
	if err == nil {
		f.events = 0
		f.holds(size, progress, events)
	}
	return err
}

// writeRecords puts the progress first, so that no event is on disk without the note that it was sent.
func writeRecords(w *bufio.Writer, progress progress, events []*bus.Event) error {
	if err := writeRecord(w, spoolRecord{Progress: &progress}); err != nil {
		return err
	}
	for _, e := range events {
		if err := writeRecord(w, spoolRecord{Event: e}); err != nil {
			return err
		}
	}
	return w.Flush()
}

func (f *spoolFile) holds(size int64, progress progress, events []*bus.Event) {
	f.size = size
	f.progress = progress
	f.events += len(events)
	if len(events) > 0 {
		f.last = events[len(events)-1].Seq
	}
}

func (f *spoolFile) add(progress progress, events []*bus.Event) error {
	size, err := f.append(func(w *bufio.Writer) error { return writeRecords(w, progress, events) })
	if err == nil {
		f.holds(size, progress, events)
	}
	return err
}

// append writes after the last whole record, and returns the new size.
func (f *spoolFile) append(write func(*bufio.Writer) error) (size int64, err error) {
	file, err := os.OpenFile(f.path(), os.O_WRONLY|os.O_APPEND, 0)
	if errors.Is(err, fs.ErrNotExist) {
		f.size = 0 // Somebody has removed it, so it is written anew.
	}
	if err != nil {
		return 0, err
	}
	defer file.Close()
	if err := file.Truncate(f.size); err != nil {
		return 0, err
	}
	if err := write(bufio.NewWriter(file)); err != nil {
		return 0, err
	}
	size, _ = file.Seek(0, io.SeekCurrent)
	return size, file.Sync()
}

// end notes a clean stop. A boot whose events were all stored leaves no file.
func (f *spoolFile) end() error {
	if f.spool.waiting() == 0 {
		removeFile(f.path())
		return nil
	}
	if err := f.save(0); err != nil {
		return err
	}
	_, err := f.append(func(w *bufio.Writer) error { return errors.Join(writeRecord(w, spoolRecord{End: true}), w.Flush()) })
	return err
}

// removeFile reports whether the file is gone for good.
func removeFile(path string) bool {
	if err := os.Remove(path); err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	return atomicfile.Sync(filepath.Dir(path)) == nil
}

package natsbus

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

const (
	// maxEarlierBoots is how many earlier boots' events are kept.
	maxEarlierBoots = 1000
	// refusedName is that of the latest file that could not be read whole.
	refusedName = "refused"
)

// loadSpools reads what earlier boots left in a folder. It returns the files that have events,
// oldest first, then one for own; and the paths of the rest. Each spool is told what is missing
// before it.
func loadSpools(dir string, own *spool, log *slog.Logger) (files []*spoolFile, obsolete []string) {
	found, next, err := listSpools(dir)
	var gap bus.Gap
	var lost uint64
	if err != nil {
		log.Warn("cannot read the spool; the history will say so", "error", err)
		gap = bus.Unreadable
	}
	for _, f := range found {
		after, err := f.load(own.node)
		if err != nil {
			log.Warn("setting a file of the spool aside; the history will say what is missing", "file", f.path(), "error", err)
			f.setAside(log)
		}
		f.spool.inherit(lost, gap)
		if len(f.spool.events) > 0 {
			files = append(files, f)
			lost, gap = 0, after
		} else {
			obsolete = append(obsolete, f.path())
			lost, gap = f.spool.LostEarlier, cmp.Or(f.spool.Gap, after)
		}
		files, obsolete = trimSpools(files, obsolete, own.limit)
	}
	own.inherit(lost, gap)
	return append(files, &spoolFile{spool: own, stem: filepath.Join(dir, fmt.Sprintf("%08d", next))}), obsolete
}

// listSpools returns the files in the order of their boots, and the number for the next.
func listSpools(dir string) (files []*spoolFile, next uint64, err error) {
	entries, err := os.ReadDir(dir) // The names sort as their numbers do.
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	for _, entry := range entries {
		suffix := filepath.Ext(entry.Name())
		stem := strings.TrimSuffix(entry.Name(), suffix)
		number, notNumber := strconv.ParseUint(stem, 10, 63)
		switch {
		case strings.Contains(stem, spoolSuffix) || strings.Contains(stem, unwrittenSuffix):
			if strings.HasPrefix(stem, ".") {
				removeFile(filepath.Join(dir, entry.Name())) // A crash cut a rewrite short.
			}
		case notNumber == nil && (suffix == spoolSuffix || suffix == unwrittenSuffix):
			files = append(files, &spoolFile{spool: &spool{}, stem: filepath.Join(dir, stem), unwritten: suffix == unwrittenSuffix, earlier: true})
			next = max(next, number)
		}
	}
	return files, next + 1, err
}

// trimSpools drops the oldest events beyond a limit, and the oldest boots beyond maxEarlierBoots. The
// first event that stays counts them.
func trimSpools(files []*spoolFile, obsolete []string, limit int) ([]*spoolFile, []string) {
	excess := -limit
	for _, f := range files {
		excess += f.spool.counted()
	}
	for len(files) > 1 && (excess > 0 && excess >= files[0].spool.counted() || len(files) > maxEarlierBoots) {
		s := files[0].spool
		files[1].spool.inherit(s.LostEarlier+s.seq-s.Stored, s.Gap)
		excess -= s.counted()
		obsolete = append(obsolete, files[0].path())
		files = files[1:]
	}
	if excess > 0 {
		s := files[0].spool
		for kept := s.counted() - excess; s.counted() > kept; {
			s.dropOldest()
		}
	}
	trimTables(files)
	return files, obsolete
}

// trimTables empties the tables of the oldest boots, beyond what one spool may hold. Their
// events stay, so that none counts as lost.
func trimTables(files []*spoolFile) {
	items := 0
	for _, f := range slices.Backward(files) {
		s := f.spool
		if items >= spoolItems && s.tableItems > s.tableEvents*eventItems {
			for _, e := range s.events {
				if isTables(e) {
					e.Type, e.Interfaces, e.Forwarding = bus.RoutesChanged, nil, new(bus.Forwarding)
				}
			}
			s.tableItems = s.tableEvents * eventItems
		}
		items += s.tableItems
	}
}

// load fills its spool with all that can be read, and returns why events may be missing after those.
func (f *spoolFile) load(node string) (after bus.Gap, err error) {
	ended, err := f.read(node)
	s := f.spool
	s.events = slices.DeleteFunc(s.events, func(e *bus.Event) bool { return e.Seq <= s.Stored })
	for _, e := range s.events {
		s.countTables(e, +1)
	}
	s.saved, f.last, f.progress = s.seq, s.seq, s.progress
	switch {
	case err != nil:
		return bus.Unreadable, err
	case ended:
		return "", nil
	case f.unwritten:
		return bus.Unwritable, nil
	}
	return bus.Crashed, nil
}

// read passes over damaged lines, and reports the first. A last line that is cut short is what a
// crash leaves, and is no damage.
func (f *spoolFile) read(node string) (ended bool, damage error) {
	file, err := os.Open(f.path())
	if err != nil {
		return false, err
	}
	defer file.Close()
	lines := bufio.NewReader(file)
	first, _ := lines.ReadSlice('\n')
	if len(first) == 0 && f.unwritten {
		return false, nil
	}
	if err := checkSpoolFormat(string(first)); err != nil {
		return false, err
	}
	f.size = int64(len(first))

	s := f.spool
	var boot *bootRecord
	for number := 2; ; number++ {
		line, err := lines.ReadBytes('\n')
		if err != nil {
			if !errors.Is(err, io.EOF) {
				damage = err
			}
			break
		}
		f.size += int64(len(line))
		switch r, ok := parseRecord(line); {
		case boot == nil && (!ok || r.Boot == nil):
			return false, fmt.Errorf("line %d is damaged", number)
		case !ok:
			damage = cmp.Or(damage, fmt.Errorf("line %d is damaged", number))
		case r.Boot != nil && r.Boot.Node != node:
			return false, fmt.Errorf("it has the events of node %q, and this is %q", r.Boot.Node, node)
		case r.Boot != nil:
			boot = r.Boot
		case r.Progress != nil:
			s.progress = *r.Progress
		case r.Event != nil && r.Event.Seq > s.seq:
			s.seq = r.Event.Seq
			s.events = append(s.events, r.Event)
		case r.End:
			ended = true
		}
	}
	if boot == nil {
		return false, errors.New("it is cut short")
	}
	if len(s.events) > 0 {
		s.started = startOf(boot.Started, s.events[len(s.events)-1])
	}
	return ended, damage
}

func checkSpoolFormat(line string) error {
	text, ours := strings.CutPrefix(strings.TrimSpace(line), spoolMagic)
	switch format, err := strconv.Atoi(text); {
	case !ours || err != nil || format < 1:
		return errors.New("it is damaged: it gives no format version")
	case format > spoolFormat:
		return formatfile.Newer("it", format, spoolFormat)
	}
	return nil
}

// setAside keeps the file under another name, for whoever looks into it. One that still has
// events to send keeps its own name too.
func (f *spoolFile) setAside(log *slog.Logger) {
	refused := filepath.Join(filepath.Dir(f.stem), refusedName)
	keep := os.Rename
	if len(f.spool.events) > 0 {
		keep = os.Link
	}
	if err := errors.Join(os.RemoveAll(refused), keep(f.path(), refused)); err != nil {
		log.Warn("cannot set a file of the spool aside", "error", err)
	}
}

// startOf returns when an earlier boot began, given its last event. If the machine has restarted
// since, only the wall clock can tell for how long it was off.
func startOf(started machineClock, last *bus.Event) time.Time {
	now := time.Now()
	machine := machineClockAt(now)
	if machine.Boot != "" && machine.Boot == started.Boot && machine.Monotonic >= started.Monotonic {
		return now.Add(started.Monotonic - machine.Monotonic)
	}
	age := now.Sub(last.Time)
	if age < machine.Monotonic || age > historyAge {
		age = machine.Monotonic // The wall clock is wrong, and this is the least that it can be.
	}
	return now.Add(-age - time.Duration(last.Uptime)*time.Millisecond)
}

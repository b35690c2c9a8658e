package datastore

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"sync/atomic"
	"syscall"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/host/formatfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// A journal's first line is its magic, its format, and how many octets of records are
// known to be on disk. That tells a file that has lost its end from a write that a crash
// cut short. Each further line is a record: a CRC-32 in hexadecimal, a space, and JSON.
// The first record holds the whole config, and the others one commit each.
const (
	journalMagic  = "pathpulse-config "
	journalFormat = 1
	// journalSlack is how far commits may outgrow the first record before the
	// file is written afresh.
	journalSlack = 64 << 10
)

type record struct {
	Revision uint64          `json:"revision"`
	Origin   string          `json:"origin,omitempty"`
	Edits    json.RawMessage `json:"edits"`
}

// Journal keeps a config in a file, at a cost that follows each change. Revision
// may be called at any time, and the other methods by one goroutine at a time.
type Journal struct {
	name   string
	schema *yangtree.Schema
	lock   *os.File

	config   *yangtree.Node
	origin   string
	revision atomic.Uint64
	// room is how much may be appended. Without any, the next write replaces
	// the file, and with it whatever a crash or a full disk left at its end.
	room int
}

// OpenJournal reads a journal, which need not exist. One that is damaged, newer
// than this program or in use is refused and left as it is.
func OpenJournal(name string, schema *yangtree.Schema) (*Journal, error) {
	lock, err := os.OpenFile(name+".lock", os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	j := &Journal{name: name, schema: schema, lock: lock, config: schema.Empty()}
	if err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		err = errors.New("another process is using it")
	}
	if err == nil {
		err = j.load()
	}
	if err != nil {
		lock.Close()
		return nil, fmt.Errorf("stored config %s: %w", name, err)
	}
	atomicfile.Tidy(name)
	return j, nil
}

func (j *Journal) load() error {
	data, err := os.ReadFile(j.name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	header, records, _ := bytes.Cut(data, []byte{'\n'})
	var format, acknowledged int
	switch _, err := fmt.Sscanf(string(header), journalMagic+"%d %d", &format, &acknowledged); {
	case format > journalFormat:
		return formatfile.Newer("it", format, journalFormat)
	case err != nil || format != journalFormat || acknowledged < 1:
		return errors.New("it is damaged, or is not pathpulse's")
	}
	number, whole := 1, 0
	for line := range bytes.Lines(records) {
		// A line without its end is a write that was cut short.
		if number++; line[len(line)-1] == '\n' {
			if err := j.replay(line, number == 2); err != nil {
				return fmt.Errorf("line %d is damaged: %w", number, err)
			}
			whole += len(line)
		}
	}
	if whole < acknowledged {
		return fmt.Errorf("it is damaged: it ends after revision %d, and more was acknowledged", j.Revision())
	}
	return nil
}

// journalHeader has the same length whatever it counts.
func journalHeader(acknowledged int) []byte {
	return fmt.Appendf(nil, "%s%d %012d\n", journalMagic, journalFormat, acknowledged)
}

func (j *Journal) replay(line []byte, first bool) error {
	_, body, _ := bytes.Cut(line[:len(line)-1], []byte{' '})
	if !bytes.Equal(line, seal(body)) {
		return errors.New("its checksum is wrong")
	}
	var r record
	if err := json.Unmarshal(body, &r); err != nil {
		return err
	}
	edits, err := j.schema.UnmarshalEdits(r.Edits)
	if err != nil {
		return err
	}
	if !first && r.Revision != j.revisionAfter(edits) {
		return fmt.Errorf("revision %d follows revision %d", r.Revision, j.Revision())
	}
	j.config, err = yangtree.Apply(j.config, edits)
	j.origin = r.Origin
	j.revision.Store(r.Revision)
	return err
}

func seal(body []byte) []byte { return fmt.Appendf(nil, "%08x %s\n", crc32.ChecksumIEEE(body), body) }

// Config returns the stored config.
func (j *Journal) Config() *yangtree.Node { return j.config }

// Revision rises by one with each change of config.
func (j *Journal) Revision() uint64 { return j.revision.Load() }

func (j *Journal) revisionAfter(edits []yangtree.Edit) uint64 {
	if len(edits) == 0 {
		return j.Revision()
	}
	return j.Revision() + 1
}

// Origin returns the text that was last stored with the config. A program keeps
// the digest of its start-up file there, to load the file only when it changes.
func (j *Journal) Origin() string { return j.origin }

// Write stores a config and its origin together, and returns once they are on disk.
func (j *Journal) Write(config *yangtree.Node, origin string) error {
	edits := yangtree.Diff(j.config, config)
	revision := j.revisionAfter(edits)
	line, err := encodeRecord(revision, origin, edits)
	if err == nil && len(line) <= j.room {
		err = j.append(line)
	} else if err == nil {
		err = j.rewrite(revision, origin, config)
	}
	if err != nil {
		j.room = 0
		return fmt.Errorf("store the config: %w", err)
	}
	j.config, j.origin = config, origin
	j.revision.Store(revision)
	return nil
}

func encodeRecord(revision uint64, origin string, edits []yangtree.Edit) ([]byte, error) {
	marshalled, err := yangtree.MarshalEdits(edits)
	if err != nil {
		return nil, err
	}
	body, err := json.Marshal(record{revision, origin, marshalled})
	return seal(body), err
}

func (j *Journal) append(line []byte) error {
	f, err := os.OpenFile(j.name, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	_, err = f.WriteAt(line, info.Size())
	if err = errors.Join(err, f.Sync()); err != nil {
		return errors.Join(err, f.Truncate(info.Size())) // A refused commit must not come back.
	}
	j.room -= len(line)
	// This needs no sync, and may fail: a count that lags behind is still true.
	_, _ = f.WriteAt(journalHeader(int(info.Size())+len(line)-len(journalHeader(0))), 0)
	return nil
}

func (j *Journal) rewrite(revision uint64, origin string, config *yangtree.Node) error {
	line, err := encodeRecord(revision, origin, []yangtree.Edit{{Op: yangtree.Replace, Value: config}})
	if err != nil {
		return err
	}
	j.room = len(line) + journalSlack
	return atomicfile.Write(j.name, append(journalHeader(len(line)), line...), 0o600)
}

// Close lets another process open the journal.
func (j *Journal) Close() error { return j.lock.Close() }

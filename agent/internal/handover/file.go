package handover

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/host/formatfile"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// The file is lines of JSON: a header, and then entries. Of those with one discriminator
// the last counts, and one without a session withdraws it.

const format = 1

type header struct {
	Format int `json:"pathpulse-handover"`
}

type entry[S any] struct {
	Discriminator bfd.Discriminator `json:"discriminator"`
	Session       *S                `json:"session,omitzero"`
}

// Sessions are by their local discriminators.
type Sessions map[bfd.Discriminator]*Session

// Read returns the sessions in a file. There are none if there is no file.
func Read(name string) (Sessions, error) { return read[Session](name) }

func read[S any](name string) (map[bfd.Discriminator]*S, error) {
	data, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	first, rest, _ := bytes.Cut(data, []byte("\n"))
	var h header
	if err := json.Unmarshal(first, &h); err != nil || h.Format < 1 {
		return nil, fmt.Errorf("%s is not a file of sessions to adopt", name)
	} else if h.Format > format {
		return nil, formatfile.Newer(name, h.Format, format)
	}
	sessions, number := map[bfd.Discriminator]*S{}, 1
	for line := range bytes.Lines(rest[:bytes.LastIndexByte(rest, '\n')+1]) { // A kill may cut the last one short.
		var e entry[S]
		if number++; json.Unmarshal(line, &e) != nil {
			return nil, fmt.Errorf("%s is damaged at line %d", name, number)
		}
		if sessions[e.Discriminator] = e.Session; e.Session == nil {
			delete(sessions, e.Discriminator)
		}
	}
	return sessions, nil
}

const (
	// pause gathers changes into one write.
	pause = 10 * time.Millisecond
	// slack is how many outdated entries a file may have, beyond one for each session.
	slack = 1024
)

// Writer keeps a file up to date. No caller waits for the disk.
type Writer struct {
	name    string
	log     *slog.Logger
	changed chan struct{}
	done    sync.WaitGroup

	mu      sync.Mutex
	pending Sessions

	// The rest belongs to the writing goroutine. The file is nil until it is needed.
	file    *os.File
	listed  map[bfd.Discriminator]struct{}
	entries int
	failed  bool
}

// NewWriter goes on with a file whose sessions are being adopted, and else starts afresh.
// A file that is damaged or newer is then set aside, since sessions must start without it.
func NewWriter(name string, adopting bool, log *slog.Logger) *Writer {
	w := &Writer{name: name, log: log, changed: make(chan struct{}, 1), pending: Sessions{}}
	atomicfile.Tidy(name)
	if !adopting {
		w.clear()
	}
	w.done.Go(func() {
		for range w.changed {
			w.flush()
			time.Sleep(pause)
		}
	})
	return w
}

// Set records a session, or withdraws one if it is nil.
func (w *Writer) Set(local bfd.Discriminator, s *Session) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pending[local] = s
	select {
	case w.changed <- struct{}{}:
	default:
	}
}

// Close writes what is pending. It removes the file unless the sessions go on.
func (w *Writer) Close(goingOn bool) {
	close(w.changed)
	if w.done.Wait(); w.file != nil {
		w.file.Close()
	}
	if !goingOn {
		w.remove()
	}
}

func (w *Writer) clear() {
	_, refusal := Read(w.name)
	if aside := w.name + ".refused"; refusal != nil && os.Rename(w.name, aside) == nil {
		w.log.Warn("set aside a file that cannot be used", "error", refusal, "as", aside)
		return
	}
	w.remove()
}

func (w *Writer) remove() {
	if err := os.Remove(w.name); err != nil && !errors.Is(err, fs.ErrNotExist) {
		w.log.Error("cannot remove an outdated file", "error", err)
	}
}

func (w *Writer) flush() {
	w.mu.Lock()
	changes := w.pending
	w.pending = Sessions{}
	w.mu.Unlock()
	if w.failed {
		return
	}
	if err := w.append(changes); err != nil {
		w.failed = true
		w.log.Error("the next run will not adopt this one's sessions", "error", err)
		w.remove() // It would tell of sessions that are gone.
	}
}

func (w *Writer) append(changes Sessions) error {
	if w.file == nil || w.entries > 2*len(w.listed)+slack {
		if err := w.compact(); err != nil {
			return err
		}
	}
	for local, s := range changes {
		if w.listed[local] = struct{}{}; s == nil {
			delete(w.listed, local)
		}
	}
	w.entries += len(changes)
	data, err := appendEntries(nil, changes)
	if err == nil {
		_, err = w.file.Write(data)
	}
	return err
}

// compact rewrites the file without its outdated entries.
func (w *Writer) compact() error {
	sessions, err := read[json.RawMessage](w.name)
	if err != nil {
		return err
	}
	data, _ := json.Marshal(header{format}) // A number always encodes.
	if data, err = appendEntries(append(data, '\n'), sessions); err != nil {
		return err
	}
	if err := atomicfile.Write(w.name, data, 0o600); err != nil { // A frame may hold a password.
		return err
	}
	w.listed, w.entries = make(map[bfd.Discriminator]struct{}, len(sessions)), len(sessions)
	for local := range sessions {
		w.listed[local] = struct{}{}
	}
	if w.file != nil {
		w.file.Close()
	}
	w.file, err = os.OpenFile(w.name, os.O_WRONLY|os.O_APPEND, 0)
	return err
}

func appendEntries[S any](b []byte, sessions map[bfd.Discriminator]*S) ([]byte, error) {
	buffer := bytes.NewBuffer(b)
	encoder := json.NewEncoder(buffer)
	for local, s := range sessions {
		if err := encoder.Encode(entry[S]{local, s}); err != nil {
			return nil, err
		}
	}
	return buffer.Bytes(), nil
}

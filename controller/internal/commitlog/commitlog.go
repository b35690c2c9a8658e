// Package commitlog keeps a controller's record of commits. Each line is made from the
// intent's own log, so none is lost with a crash, and every controller has all of them.
package commitlog

import (
	"bufio"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

const (
	syncEvery = time.Second
	// maxLine is far above any line that we write.
	maxLine = 8 << 20
)

// line is one commit of the record.
type line struct {
	id   lineID
	time time.Time
	// text ends in a newline.
	text []byte
}

type lineID [12]byte

// parseLine passes over what a crash or a full disk has cut short.
func parseLine(text []byte) (l line, ok bool) {
	var fields struct {
		Time     time.Time `json:"time"`
		Revision uint64    `json:"revision"`
	}
	if json.Unmarshal(text, &fields) != nil || fields.Time.IsZero() {
		return l, false
	}
	l = line{id: revisionID(fields.Revision, fields.Time), time: fields.Time, text: append(slices.Clone(text), '\n')}
	if fields.Revision == 0 { // The first release gave none.
		l.id = digest(text)
	}
	return l, true
}

// revisionID has the time too, since a restore gives out numbers again.
func revisionID(number uint64, at time.Time) lineID {
	return digest(fmt.Appendf(nil, "%d %d", number, at.UnixNano()))
}

func digest(data []byte) (id lineID) {
	sum := sha256.Sum256(data)
	copy(id[:], sum[:])
	return id
}

// Log is the record in one state directory.
type Log struct {
	file    *datastore.Audit
	history func() []datastore.Revision
	log     *slog.Logger
	shared  *shared // nil for a controller that is alone

	mu sync.Mutex
	// known has the lines that are in the files, or in unwritten.
	known     map[lineID]bool
	unwritten []line
	unsynced  bool
	// unsent are the new lines that the cluster may lack.
	unsent []line
	// revision is the last one of the history that has its line.
	revision uint64
	complain rate.Sometimes
}

// Open reads the record in a state directory. Update completes it from the history.
func Open(stateDir string, history func() []datastore.Revision, log *slog.Logger) *Log {
	l := &Log{
		file: datastore.NewAudit(stateDir), history: history, log: log,
		known: map[lineID]bool{}, complain: rate.Sometimes{Interval: time.Minute},
	}
	l.scan(func(found line) { l.known[found.id] = true })
	return l
}

// scan passes on the lines of the files, oldest first.
func (l *Log) scan(each func(line)) {
	for _, name := range l.file.Files() {
		if err := scanFile(name, each); err != nil && !errors.Is(err, fs.ErrNotExist) {
			l.log.Warn("cannot read the record of commits", "path", name, "error", err)
		}
	}
}

func scanFile(name string, each func(line)) error {
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	lines := bufio.NewScanner(f)
	lines.Buffer(nil, maxLine)
	for lines.Scan() {
		if found, ok := parseLine(lines.Bytes()); ok {
			each(found)
		}
	}
	return lines.Err()
}

// Update adds the commits that the history has gained.
func (l *Log) Update() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.history() {
		if r.Number <= l.revision {
			continue
		}
		l.revision = r.Number
		if id := revisionID(r.Number, r.Time); !r.SelfRecorded && !l.known[id] {
			made := line{id, r.Time, r.AuditLine()}
			l.known[id] = true
			l.unwritten = append(l.unwritten, made)
			if l.shared != nil {
				l.unsent = append(l.unsent, made)
			}
		}
	}
	l.write()
}

// write keeps what the disk does not take, for the next try.
func (l *Log) write() {
	for len(l.unwritten) > 0 {
		if _, err := l.file.Append(l.unwritten[0].text); err != nil {
			l.complain.Do(func() { l.log.Error("cannot write the record of commits, and will try again", "error", err) })
			return
		}
		l.unwritten, l.unsynced = l.unwritten[1:], true
	}
	l.unwritten = nil
}

func (l *Log) flush() {
	l.Update()
	l.mu.Lock()
	unsynced := l.unsynced
	l.unsynced = false
	l.mu.Unlock()
	if unsynced {
		_ = l.file.Sync() // The next start makes anew what is lost.
	}
}

// Run keeps the record whole, here and in the cluster, until ctx ends.
func (l *Log) Run(ctx context.Context) {
	defer l.flush()
	complain := rate.Sometimes{Interval: time.Minute}
	for tick := time.Tick(syncEvery); ; {
		l.flush()
		if l.shared != nil {
			if err := l.exchange(ctx); err != nil && ctx.Err() == nil {
				complain.Do(func() { l.log.Warn("cannot share the record of commits", "error", err) })
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

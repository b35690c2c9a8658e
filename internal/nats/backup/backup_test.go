package backup

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/localnats"
	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func at(stateDir string) Place { return Place{StateDir: stateDir, Log: slog.New(slog.DiscardHandler)} }

func newName(t *testing.T) string { return filepath.Join(t.TempDir(), "new") }

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

// content is a stream as the client library reads it.
type content struct {
	Subjects       []string
	Format         string
	Bytes, PerName int64
	First, Last    uint64
	Messages       []*jetstream.RawStreamMsg
}

func contentOf(ctx context.Context, js jetstream.JetStream, name string) (c content, err error) {
	stream, err := js.Stream(ctx, name)
	if err != nil {
		return c, err
	}
	info := stream.CachedInfo()
	c = content{info.Config.Subjects, info.Config.Metadata["pathpulse.format"], info.Config.MaxBytes, info.Config.MaxMsgsPerSubject, info.State.FirstSeq, info.State.LastSeq, nil}
	for seq := max(c.First, 1); seq <= c.Last; seq++ {
		if m, err := stream.GetMsg(ctx, seq); err == nil {
			c.Messages = append(c.Messages, m)
		} else if !errors.Is(err, jetstream.ErrMsgNotFound) {
			return c, err
		}
	}
	return c, nil
}

func streamsAt(t *testing.T, p Place) map[string]content {
	streams := must(p.openSource())
	defer streams.Close()
	all := map[string]content{}
	for _, name := range streamNames {
		all[name] = must(contentOf(t.Context(), holderOf(name, streams), name))
	}
	return all
}

// filesIn leaves out the streams, the locks and the mark of a restore.
func filesIn(t *testing.T, dir string) map[string]string {
	files := storedtest.Contents(t, dir)
	maps.DeleteFunc(files, func(name, about string) bool {
		return strings.HasPrefix(name, statedir.NATSDir) || strings.HasSuffix(name, ".lock") || name == statedir.JustRestoredFile || about[0] == 'd'
	})
	return files
}

// run holds a state directory as a controller does.
func run(t *testing.T, dir string) *localnats.Streams {
	t.Cleanup(must(statedir.Lock(dir)))
	streams := must(at(dir).embed())
	t.Cleanup(streams.Close)
	return streams
}

func TestBackupAndRestoreRoundTrip(t *testing.T) {
	for name, prepare := range map[string]func(*testing.T, string){
		"stopped": func(*testing.T, string) {},
		"running, with a large commit and an empty history": func(t *testing.T, dir string) {
			s := run(t, dir)
			must(s.Store.PublishMsg(t.Context(), &nats.Msg{Subject: "pathpulse.store.intent", Data: bytes.Repeat([]byte("\x00\n\xff"), 300<<10)}))
			must(0, must(s.Store.Stream(t.Context(), intentStream)).Purge(t.Context(), jetstream.WithPurgeSequence(2)))
			must(0, must(s.Events.Stream(t.Context(), historyStream)).Purge(t.Context()))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			from, to, file := at(storedtest.Unpack(t, storedtest.ControllerState)), at(newName(t)), newName(t)
			prepare(t, from.StateDir)
			made := must(Create(t.Context(), file, from))
			if mode := must(os.Stat(file)).Mode(); mode != 0o600 {
				t.Errorf("the backup has mode %v", mode)
			}
			if made.Replicas = 1; must(Restore(t.Context(), file, to)) != made || made.Intent == 0 || made.Notes == 0 {
				t.Errorf("the backup has %+v", made)
			}
			if diff := cmp.Diff(streamsAt(t, from), streamsAt(t, to)); diff != "" {
				t.Errorf("the streams differ:\n%.2000s", diff)
			}
			if diff := cmp.Diff(filesIn(t, from.StateDir), filesIn(t, to.StateDir)); diff != "" {
				t.Errorf("the files differ:\n%s", diff)
			}
		})
	}
}

func TestABackupAmidChangesHasEveryNoteAndAWholeLog(t *testing.T) {
	t.Parallel()
	const notes = 3 * readAhead
	from := at(storedtest.Unpack(t, storedtest.ControllerState))
	s := run(t, from.StateDir)
	log := must(s.Store.Stream(t.Context(), intentStream))
	change := func(i int) {
		must(s.Store.Publish(t.Context(), fmt.Sprint("$KV.PATHPULSE_CONTROLLER.changing.", i%notes), nil))
		if seq := must(s.Store.Publish(t.Context(), "pathpulse.store.intent", nil)).Sequence; i%notes == notes-1 && seq > notes {
			must(0, log.Purge(t.Context(), jetstream.WithPurgeSequence(seq)))
		}
	}
	for i := range notes {
		change(i)
	}
	changing, stop := context.WithCancel(t.Context())
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop()
	writer.Go(func() {
		for i := 0; changing.Err() == nil && i < 20000; i++ {
			change(i)
		}
	})
	for range 5 {
		file := newName(t)
		must(Create(t.Context(), file, from))
		a, seen := must(open(file)), map[string]bool{}
		must(0, a.messages(a.Streams[1], func(m message) error {
			if strings.Contains(m.Subject, ".changing.") {
				seen[m.Subject] = true
			}
			return nil
		}))
		if log := a.Streams[0]; len(seen) != notes || uint64(log.Messages) != log.Last-log.First+1 {
			t.Errorf("it has %d of %d notes, and %d messages from %d to %d", len(seen), notes, log.Messages, log.First, log.Last)
		}
		a.Close()
	}
}

// rewrite returns a well-formed archive in which one entry has other text.
func rewrite(t *testing.T, entry, old, with string) string {
	r := must(zip.OpenReader(storedtest.File(t, storedtest.Backup)))
	defer r.Close()
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, f := range r.File {
		data := must(fs.ReadFile(r, f.Name))
		if f.Name == entry {
			data = bytes.Replace(data, []byte(old), []byte(with), 1)
		}
		must(must(w.Create(f.Name)).Write(data))
	}
	name := newName(t)
	must(0, errors.Join(w.Close(), os.WriteFile(name, out.Bytes(), 0o600)))
	return name
}

func TestADamagedOrNewerBackupRestoresNothing(t *testing.T) {
	t.Parallel()
	edited := func(change func([]byte) []byte) string {
		name := storedtest.File(t, storedtest.Backup)
		storedtest.Edit(t, name, change)
		return name
	}
	for file, want := range map[string]string{
		newName(t): "no such file",
		edited(func([]byte) []byte { return nil }):                                  "is cut short, or is no backup",
		edited(func(b []byte) []byte { return b[:len(b)-1] }):                       "is cut short, or is no backup",
		edited(func(b []byte) []byte { clear(b[len(b)/2:][:200]); return b }):       "it is damaged",
		rewrite(t, manifestEntry, `"pathpulse-backup": 1`, `"pathpulse-backup": 3`): "it has format 3",
		rewrite(t, manifestEntry, `"pathpulse-backup": 1,`, ""):                     "has no format version",
		rewrite(t, manifestEntry, `"users.json"`, `"ca/../../users.json"`):          "is no file of a state directory",
		rewrite(t, manifestEntry, historyStream, "OTHER"):                           `stream "OTHER" does not belong there`,
		rewrite(t, filesDir+"users.json", "read-only", "admin"):                     "users.json: its checksum is wrong",
		rewrite(t, streamsDir+historyStream, `"up"`, `"UP"`):                        historyStream + ": its checksum is wrong",
	} {
		to := at(newName(t))
		_, err := Restore(t.Context(), file, to)
		wantError(t, err, want)
		wantError(t, err, file)
		if _, err := os.Stat(to.StateDir); err == nil {
			t.Errorf("%s: the state directory was made", want)
		}
	}
}

func TestRestoreRefusesADirectoryThatHasData(t *testing.T) {
	t.Parallel()
	dir := storedtest.Unpack(t, storedtest.ControllerState)
	before := storedtest.Contents(t, dir)
	_, err := Restore(t.Context(), storedtest.File(t, storedtest.Backup), at(dir))
	wantError(t, err, dir+" is not empty")
	if diff := cmp.Diff(before, storedtest.Contents(t, dir)); diff != "" {
		t.Errorf("the files have changed:\n%s", diff)
	}
}

func TestARestoreThatFailsLeavesTheDirectoryEmpty(t *testing.T) {
	t.Parallel()
	to := at(t.TempDir())
	// NATS refuses the config of the last stream, when the others are in place.
	_, err := Restore(t.Context(), rewrite(t, manifestEntry, "pathpulse.v1.incident.", "not a subject."), to)
	wantError(t, err, "restoring stream "+historyStream)
	must(Restore(t.Context(), storedtest.File(t, storedtest.Backup), to))
}

func TestNoBackupIsMadeOfWhatCouldNotBeRestored(t *testing.T) {
	t.Parallel()
	spoil := func(name, old, with string) func(string) {
		return func(dir string) {
			storedtest.Edit(t, filepath.Join(dir, name), func(b []byte) []byte { return bytes.Replace(b, []byte(old), []byte(with), 1) })
		}
	}
	for want, prepare := range map[string]func(dir string){
		statedir.FormatFile + " has format 3": spoil(statedir.FormatFile, "1", "3"),
		"users.json is damaged":               spoil("users.json", "{", ""),
		"certificate authority":               spoil("ca/ca.key", "-----END", ""),
		"has a bad record":                    spoil("nats/store/jetstream/$G/streams/"+intentStream+"/msgs/1.blk", "pe1", "pe9"),
		"give --nats":                         func(dir string) { must(0, os.RemoveAll(filepath.Join(dir, statedir.NATSDir))) },
		"there is no intent":                  func(dir string) { must(0, os.RemoveAll(filepath.Join(dir, statedir.NATSDir, "store"))) },
		"does not answer":                     func(dir string) { t.Cleanup(must(statedir.Lock(dir))) },
		"message 2 is missing": func(dir string) {
			must(0, must(run(t, dir).Store.Stream(t.Context(), intentStream)).DeleteMsg(t.Context(), 2))
		},
	} {
		dir, file := storedtest.Unpack(t, storedtest.ControllerState), newName(t)
		prepare(dir)
		_, err := Create(t.Context(), file, at(dir))
		wantError(t, err, want)
		if left := must(os.ReadDir(filepath.Dir(file))); len(left) > 0 {
			t.Errorf("%s: it left %v", want, left)
		}
	}
	_, err := Create(t.Context(), storedtest.File(t, storedtest.Backup), at(storedtest.Unpack(t, storedtest.ControllerState)))
	wantError(t, err, "exists already")
}

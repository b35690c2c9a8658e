// Package startup decides what an agent's start-up file does to its stored config.
package startup

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/safeguard"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/configfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// fileUser starts the user of a commit that is made from a start-up file.
const fileUser = "file "

// Config says which file to load, and into what.
type Config struct {
	Name         string
	AllowRemoval bool
	StateDir     string
	// Journal has the stored config. Its origin is the digest of the last file's bytes.
	Journal *datastore.Journal
	Audit   *datastore.Audit
	// Check has the agent's rules beyond the schema's.
	Check func(*yangtree.Node) error
	Log   *slog.Logger
}

// File is a start-up file that has been dealt with. A nil File stands for none.
type File struct {
	config  Config
	file    *configfile.Startup
	refusal atomic.Pointer[safeguard.Refusal]
}

// Load writes the file's config to the journal, unless that was done before. A file that
// is valid and unsafe is no error: it is reported, and the stored config stays in force.
func Load(c Config) (*File, error) {
	if c.Name == "" {
		return nil, nil
	}
	file, err := configfile.ReadStartup(schema.Router(), c.Name)
	if err != nil {
		return nil, fmt.Errorf("config: %w", err)
	}
	safeguard.LogWarnings(c.Log, file)
	f := &File{config: c, file: file}
	err = f.withLastLoad(f.load)
	if refusal, ok := errors.AsType[*safeguard.Refusal](err); ok {
		c.Log.Error("refused the config file", "file", c.Name, "error", refusal)
		f.refusal.Store(refusal)
		return f, nil
	}
	return f, err
}

// Refusal returns why the file is not in force, or nil. It may be called at any time.
func (f *File) Refusal() *string {
	if f == nil {
		return nil
	}
	if refusal := f.refusal.Load(); refusal != nil {
		return new(refusal.Error())
	}
	return nil
}

// Committed is called after each write to the journal. It withdraws a refusal once the
// file has been applied, perhaps after an edit.
func (f *File) Committed() {
	if f.Refusal() == nil {
		return
	}
	f.file = f.file.Reread()
	wanted, err := f.wanted()
	if err != nil || !yangtree.Equal(wanted, f.config.Journal.Config()) {
		return
	}
	f.refusal.Store(nil)
	if err := f.withLastLoad(func(last *datastore.Journal) error { return f.store(wanted, last) }); err != nil {
		f.config.Log.Warn("cannot note that the config file has been applied", "error", err)
	}
}

// withLastLoad opens the journal that has the config as the last file left it. Its
// origin is the digest of that file's meaning.
func (f *File) withLastLoad(use func(last *datastore.Journal) error) error {
	last, err := datastore.OpenJournal(filepath.Join(f.config.StateDir, "loaded.journal"), schema.Router())
	if err != nil {
		return err
	}
	defer last.Close()
	return use(last)
}

func (f *File) load(last *datastore.Journal) error {
	c, stored := f.config, f.config.Journal.Config()
	sameText := f.file.Text == c.Journal.Origin()
	switch {
	case f.file.Fault != nil && sameText:
		c.Log.Warn("this release cannot load the config file; correct it before you change it", "error", f.file.Fault)
		return nil
	case f.file.Fault != nil:
		return f.file.Fault
	}
	wanted, err := f.wanted()
	if err != nil {
		return err
	}
	// A journal with no origin is new, whatever was loaded into the one before it.
	if sameText || f.file.Meaning == last.Origin() && c.Journal.Origin() != "" {
		c.Log.Info("the config file is as it was when last loaded; keeping the stored config", "file", c.Name)
		f.noteLoad(wanted, last)
		return nil
	}

	if err = yangtree.Validate(nil, wanted); err == nil {
		err = c.Check(wanted)
	}
	if err != nil {
		return f.file.Document.Locate(err)
	}
	err = safeguard.Startup{
		File: c.Name, Loaded: f.lastLoaded(last), Stored: stored, Wanted: wanted, AllowRemoval: c.AllowRemoval, Blame: f.blame,
	}.Check()
	if err != nil {
		return err
	}
	return f.store(wanted, last)
}

// wanted returns what applying the file would make of the stored config.
func (f *File) wanted() (*yangtree.Node, error) {
	stored := f.config.Journal.Config()
	wanted, _, err := yangtree.KeepSecrets(stored, f.file.Document.Root.Packed())
	if err != nil {
		return nil, err
	}
	return schema.KeepControllerEntries(stored, wanted)
}

func (f *File) store(wanted *yangtree.Node, last *datastore.Journal) error {
	changes := yangtree.Diff(f.config.Journal.Config(), wanted)
	err := f.config.Audit.Record(fileUser+f.config.Name, changes, func() error { return f.config.Journal.Write(wanted, f.file.Text) })
	if err != nil {
		return err
	}
	f.noteLoad(wanted, last)
	return nil
}

// noteLoad may fail, as on a full disk: the next start knows the file by its text, and tries again.
func (f *File) noteLoad(loaded *yangtree.Node, last *datastore.Journal) {
	if last.Origin() == f.file.Meaning {
		return
	}
	own, err := schema.WithoutControllerEntries(loaded)
	if err == nil {
		err = last.Write(own, f.file.Meaning)
	}
	if err != nil {
		f.config.Log.Warn("cannot note which config file was loaded", "error", err)
	}
}

// lastLoaded returns the config as the last file left it, or nil if that is not known.
func (f *File) lastLoaded(last *datastore.Journal) *yangtree.Node {
	switch {
	case f.config.Journal.Origin() == "":
		return schema.Router().Empty()
	case last.Origin() != "":
		return last.Config()
	}
	// The first release kept no copy. The record may show that only a controller has committed since.
	stored := f.config.Journal.Config()
	later, complete := f.laterCommits()
	if complete && !slices.ContainsFunc(later, changesOwnConfig) {
		return stored
	}
	return nil
}

func changesOwnConfig(commit datastore.Recorded) bool {
	return slices.ContainsFunc(commit.Paths, func(at yangtree.Path) bool { return !schema.IsControllers(at) })
}

// laterCommits returns those since the last file, newest first, and whether the record reaches back to it.
func (f *File) laterCommits() (later []datastore.Recorded, complete bool) {
	for _, commit := range slices.Backward(f.config.Audit.Read()) {
		if strings.HasPrefix(commit.User, fileUser) {
			return later, true
		}
		later = append(later, commit)
	}
	return later, false
}

func (f *File) blame(paths []yangtree.Path) (names []string) {
	later, _ := f.laterCommits()
	for _, commit := range later {
		if changesOwnConfig(commit) && slices.ContainsFunc(paths, commit.Touches) {
			names = append(names, fmt.Sprintf("that of %s by %q", commit.Time.Format(time.RFC3339), commit.User))
		}
	}
	return names
}

// Package startup decides what the intent file that a controller is started with does to
// the stored intent. It is committed once, and never if that would undo later commits.
package startup

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/model/safeguard"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/configfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// fileUser starts the user of a commit that is made from an intent file.
	fileUser = "file "
	// rereadInterval is how soon the refusal of a file is withdrawn once it has been dealt with.
	rereadInterval = 2 * time.Second
	// loneOwner stands for the name of a controller that shares its store with no other. That
	// is the same controller under any name, and a container has a new one each time.
	loneOwner = "lone controller"
)

// Read reads an intent file, or a folder of them. It returns nil if the name is empty.
func Read(name string, log *slog.Logger) (*configfile.Startup, error) {
	if name == "" {
		return nil, nil
	}
	file, err := configfile.ReadStartup(schema.Network(), name)
	if err != nil {
		return nil, fmt.Errorf("intent: %w", err)
	}
	safeguard.LogWarnings(log, file)
	return file, nil
}

// Config configures a Loader.
type Config struct {
	// File is what Read returned.
	File *configfile.Startup
	// AllowRemoval lets the file remove most of what is monitored.
	AllowRemoval bool
	// Name is this controller's, and Shared says that others may load files into the same store.
	Name   string
	Shared bool
	// JetStream has the notes of earlier loads.
	JetStream jetstream.JetStream
	Datastore Datastore
	Commits   Commits
	Faults    selfcheck.Reporter
	Log       *slog.Logger
}

// Datastore has the intent that is in force.
type Datastore interface {
	Config() *yangtree.Node
	Change(ctx context.Context, user string, change func(*yangtree.Node) (*yangtree.Node, error)) error
}

// Commits is the log of the commits that made that intent.
type Commits interface {
	Revision() uint64
	History() []datastore.Revision
}

// Loader loads one controller's intent file.
type Loader struct {
	config Config
	// owner names this controller among those that load files into one store.
	owner   string
	loads   *loads
	refused bool
}

// NewLoader returns a Loader that has loaded nothing yet.
func NewLoader(c Config) *Loader {
	if c.Shared {
		return &Loader{config: c, owner: c.Name}
	}
	return &Loader{config: c, owner: loneOwner}
}

// Load replaces the intent with the file's, unless that was done before. A file that
// is valid and unsafe is no error: it is reported, and the stored intent stays in force.
func (l *Loader) Load(ctx context.Context) error {
	var faults []selfcheck.Fault
	err := l.load(ctx)
	if refusal, ok := errors.AsType[*safeguard.Refusal](err); ok {
		l.config.Log.Error("refused the intent file", "file", l.config.File.Name, "error", refusal)
		faults = []selfcheck.Fault{{Subject: l.owner, Cause: "At the controller's start " + refusal.Error()}}
		l.refused = true
	} else if err != nil {
		return err
	}
	l.config.Faults.SetFaults(selfcheck.IntentFile, faults)
	return nil
}

func (l *Loader) load(ctx context.Context) (err error) {
	file, log := l.config.File, l.config.Log
	if file == nil {
		return nil
	}
	l.loads, err = openLoads(ctx, l.config.JetStream, l.owner)
	if err != nil {
		return err
	}
	if last, ok := l.loads.find(file, l.config.Commits.History()); ok {
		log.Info("the intent file has been committed before; keeping the stored intent", "file", file.Name, "revision", last.Revision)
		if file.Fault != nil {
			log.Warn("this release cannot load the intent file; correct it before you change it", "error", file.Fault)
			return nil //nolint:nilerr // The stored intent is what the file meant.
		}
		return l.loads.save(ctx, last)
	}
	if file.Fault != nil {
		return file.Fault
	}
	if err := l.config.Datastore.Change(ctx, fileUser+file.Name, l.replace); err != nil {
		return file.Document.Locate(err)
	}
	return l.loads.save(ctx, load{File: file.Meaning, Revision: l.config.Commits.Revision(), Intent: configfile.Digest(l.config.Datastore.Config())})
}

// replace returns the file's intent in place of the stored one, or why that is unsafe.
func (l *Loader) replace(stored *yangtree.Node) (*yangtree.Node, error) {
	file := l.config.File
	wanted, _, err := yangtree.KeepSecrets(stored, file.Document.Root)
	if err != nil {
		return nil, err
	}
	loaded, blame := l.loads.since(stored, l.config.Commits.History())
	return wanted, safeguard.Startup{
		File: file.Name, Loaded: loaded, Stored: stored, Wanted: wanted, AllowRemoval: l.config.AllowRemoval, Blame: blame,
	}.Check()
}

// WatchRefusal withdraws a refusal once the file has been applied, or brought up to date,
// or put back as it was. It commits nothing, and returns at once if Load refused nothing.
func (l *Loader) WatchRefusal(ctx context.Context) {
	if !l.refused {
		return
	}
	// These two were last compared.
	file := l.config.File
	var intent *yangtree.Node
	for tick := time.Tick(rereadInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		reread := file.Reread()
		if reread == file && intent == l.config.Datastore.Config() {
			continue
		}
		file = reread
		intent = l.config.Datastore.Config()
		last, ok := l.loads.find(file, l.config.Commits.History())
		if !ok {
			continue
		}
		if err := l.loads.save(ctx, last); err != nil {
			intent = nil // Try again.
			continue
		}
		l.config.Log.Info("the intent file is no longer refused", "file", file.Name, "revision", last.Revision)
		l.config.Faults.SetFaults(selfcheck.IntentFile, nil)
		return
	}
}

package controller

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/model/safeguard"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/configfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// fileUser starts the user of a commit that is made from an intent file.
	fileUser = "file "
	// rereadEvery is how soon the refusal of a file is withdrawn once it has been dealt with.
	rereadEvery = 2 * time.Second
)

// intentFile is the intent that a controller is started with.
type intentFile struct {
	*configfile.Startup
	allowRemoval bool
	// owner names this controller among those that load files into one store.
	owner   string
	loads   *loads
	refused bool
}

// readIntentFile returns nil if no file or folder is named.
func readIntentFile(c Config) (*intentFile, error) {
	if c.IntentFile == "" {
		return nil, nil
	}
	file, err := configfile.ReadStartup(schema.Network(), c.IntentFile)
	if err != nil {
		return nil, fmt.Errorf("intent: %w", err)
	}
	safeguard.LogWarnings(c.Log, file)
	f := &intentFile{Startup: file, allowRemoval: c.AllowRemoval, owner: "lone controller"}
	if c.NATS != "" { // A lone one is the same under any name, and a container has a new one each time.
		f.owner = c.Name
	}
	return f, nil
}

// commit replaces the intent with the file's, unless that was done before. A file that
// is valid and unsafe is no error: it is reported, and the stored intent stays in force.
func (f *intentFile) commit(ctx context.Context, c *core) error {
	err := f.load(ctx, c)
	var faults []selfcheck.Fault
	if refusal, ok := errors.AsType[*safeguard.Refusal](err); ok {
		c.log.Error("refused the intent file", "file", f.Name, "error", refusal)
		faults = []selfcheck.Fault{{Subject: f.owner, Cause: "At the controller's start " + refusal.Error()}}
		f.refused = true
	} else if err != nil {
		return err
	}
	c.reportFaults(selfcheck.IntentFile, faults)
	return nil
}

func (f *intentFile) load(ctx context.Context, c *core) (err error) {
	if f == nil {
		return nil
	}
	if f.loads, err = openLoads(ctx, c.hub.Store(), f.owner); err != nil {
		return err
	}
	if last, ok := f.loads.find(f.Startup, c.History()); ok {
		c.log.Info("the intent file has been committed before; keeping the stored intent", "file", f.Name, "revision", last.Revision)
		if f.Fault != nil {
			c.log.Warn("this release cannot load the intent file; correct it before you change it", "error", f.Fault)
			return nil //nolint:nilerr // The stored intent is what the file meant.
		}
		return f.loads.save(ctx, last)
	}
	if f.Fault != nil {
		return f.Fault
	}
	err = c.datastore.Change(ctx, fileUser+f.Name, func(stored *yangtree.Node) (*yangtree.Node, error) {
		wanted, _, err := yangtree.KeepSecrets(stored, f.Document.Root)
		if err != nil {
			return nil, err
		}
		loaded, blame := f.loads.since(stored, c.History())
		return wanted, safeguard.Startup{
			File: f.Name, Loaded: loaded, Stored: stored, Wanted: wanted, AllowRemoval: f.allowRemoval, Blame: blame,
		}.Check()
	})
	if err != nil {
		return f.Document.Locate(err)
	}
	return f.loads.save(ctx, load{File: f.Meaning, Revision: c.intent.Revision(), Intent: configfile.Digest(c.intent.Config())})
}

// followRefusal withdraws a refusal once the file has been applied, or brought up to
// date, or put back as it was. It commits nothing.
func (f *intentFile) followRefusal(ctx context.Context, c *core) {
	if f == nil || !f.refused {
		return
	}
	var judged *yangtree.Node
	for tick := time.Tick(rereadEvery); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		file := f.Reread()
		if file == f.Startup && judged == c.datastore.Config() {
			continue
		}
		f.Startup = file
		judged = c.datastore.Config()
		last, ok := f.loads.find(f.Startup, c.History())
		if !ok {
			continue
		}
		if err := f.loads.save(ctx, last); err != nil {
			judged = nil
			continue
		}
		c.log.Info("the intent file is no longer refused", "file", f.Name, "revision", last.Revision)
		c.reportFaults(selfcheck.IntentFile, nil)
		return
	}
}

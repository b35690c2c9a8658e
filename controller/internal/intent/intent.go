// Package intent is the backend of the controller's datastore. It checks a commit whole,
// stores it, and only then passes what it changes to the monitor, the fleet and the
// webhooks. It does the same with the commits of the other controllers.
package intent

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/controller/internal/commitlog"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/fleet"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/merge"
	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/controller/internal/registry"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// quorumNotes has the note that ConfirmLatest writes.
const quorumNotes = "quorum"

// Config configures a Backend.
type Config struct {
	StateDir  string
	JetStream jetstream.JetStream
	// Shared says that other controllers may use the same JetStream.
	Shared bool
	// StoreLost returns for how long JetStream has not answered, or zero if it does.
	StoreLost func() time.Duration
	// CatchUpAccess puts in force the users and revocations that are stored. It follows each
	// reading of the intent, so no commit overtakes a revocation.
	CatchUpAccess func(context.Context) error
	// CheckEligible fails while this controller is revoked, and so has left the store.
	CheckEligible func() error
	// CheckAuthor fails if the caller of a commit may not make it after all.
	CheckAuthor func(context.Context) error
	Log         *slog.Logger
}

// Consumers are the parts that follow the intent, or add to the datastore's state.
type Consumers struct {
	Monitor interface {
		Commit(change *intended.Change, revision uint64)
		State(yangtree.Path) *yangtree.Node
		MeasuredState(yangtree.Path) *yangtree.Node
	}
	Fleet interface {
		Update(changed []fleet.Router, unmanaged []string)
	}
	Survey interface {
		Findings() *intended.Findings
		Follow(intent *yangtree.Node, topology *merge.Topology, holds []compile.Hold)
		State() *yangtree.Node
	}
	Webhooks interface {
		Configure(intent *yangtree.Node)
	}
	Alarms interface {
		State() *yangtree.Node
	}
	Peers interface {
		Update(change func(*peers.Presence))
		Reserved() string
		State() *yangtree.Node
	}
}

// Backend is behind the controller's datastore.
type Backend struct {
	config    Config
	consumers Consumers
	datastore *datastore.Store
	stored    *store.Intent
	commitLog *commitlog.Log
	// quorum is nil for a controller that is alone.
	quorum *store.Notes[time.Time]
	// behind has an item when another controller has announced a later revision.
	behind chan struct{}

	// Only commits use these, and the datastore runs one at a time.
	compiler *compile.Compiler
	planned  *compile.Change // from a Commit to its Adopt
	applied  uint64          // the revision that the consumers have
}

var (
	_ datastore.Checker   = (*Backend)(nil)
	_ datastore.Confirmer = (*Backend)(nil)
	_ datastore.Historian = (*Backend)(nil)
	_ datastore.Replica   = (*Backend)(nil)
	_ datastore.Screener  = (*Backend)(nil)
)

// Open reads the stored intent. The consumers need the datastore to publish their state,
// so they are given afterwards, to Start.
func Open(ctx context.Context, c Config) (*Backend, error) {
	stored, err := store.OpenIntent(ctx, c.JetStream)
	if err != nil {
		return nil, err
	}
	b := &Backend{config: c, compiler: registry.Kinds.NewCompiler(), stored: stored, behind: make(chan struct{}, 1)}
	if c.Shared {
		if err := stored.CheckDurable(ctx, c.Log); err != nil {
			return nil, fmt.Errorf("NATS: %w", err)
		}
		b.quorum, _, err = store.OpenNotes[time.Time](ctx, c.JetStream, quorumNotes)
		if err != nil {
			return nil, err
		}
	}
	b.commitLog = commitlog.Open(c.StateDir, stored.History, c.Log)
	b.datastore = datastore.New(schema.Network(), stored.Config(), b)
	return b, nil
}

// Start gives the consumers the stored intent. It comes before any read or commit, and
// writes nothing.
func (b *Backend) Start(consumers Consumers) error {
	b.consumers = consumers
	return b.apply(b.stored.Config(), consumers.Survey.Findings())
}

// ShareCommitLog merges this controller's record of commits with that of the cluster, if
// there is one. It comes before any commit.
func (b *Backend) ShareCommitLog(ctx context.Context) error {
	if !b.config.Shared {
		return nil
	}
	return b.commitLog.Join(ctx, b.config.JetStream)
}

// RollBackUnconfirmed undoes a NETCONF commit that the last run left unconfirmed.
func (b *Backend) RollBackUnconfirmed(ctx context.Context) error {
	return datastore.NewCheckpoint(b.config.StateDir, schema.Network()).Restore(func(before *yangtree.Node) error {
		b.config.Log.Warn("rolling back a NETCONF commit that was not confirmed before the restart")
		return b.datastore.Edit(ctx, "rollback", []yangtree.Edit{{Op: yangtree.Replace, Value: before}})
	})
}

// Datastore returns the datastore that b is behind.
func (b *Backend) Datastore() *datastore.Store { return b.datastore }

// Revision returns the number of the latest commit.
func (b *Backend) Revision() uint64 { return b.stored.Revision() }

// History implements datastore.Historian.
func (b *Backend) History() []datastore.Revision { return b.stored.History() }

// State implements datastore.Backend.
func (b *Backend) State(ctx context.Context, path yangtree.Path) (*yangtree.Node, error) {
	c := b.consumers
	read := c.Monitor.MeasuredState
	if !datastore.WantsFigures(ctx) {
		read = c.Monitor.State
	}
	state := yangtree.Merge(read(path), c.Survey.State().Along(path))
	return yangtree.Merge(state, yangtree.Merge(c.Alarms.State(), c.Peers.State())), nil
}

// Package datastore is one server's config and state: it makes each commit a
// transaction, and tells subscribers of every change. The agent and the
// controller each put their own Backend behind it.
package datastore

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Backend is the program that the data belongs to.
type Backend interface {
	// Commit checks what the schema cannot, stores the config durably and
	// applies it. On an error nothing has changed. Calls do not overlap, and
	// none is made for a commit that changes nothing.
	Commit(ctx context.Context, c Commit) error
	// State returns a root that has at least the state under the path, which
	// may hold wildcards.
	State(ctx context.Context, path yangtree.Path) (*yangtree.Node, error)
}

// Checker is a Backend that has rules beyond the schema's.
type Checker interface {
	// Check returns the error that Commit would find in a config, and changes
	// nothing. It does not overlap with Commit.
	Check(config *yangtree.Node) error
}

// Screener is a Backend that refuses some changes, though it could run what they lead to.
type Screener interface {
	// Screen sees a change before the schema's rules do. It does not overlap with Commit.
	Screen(before, after *yangtree.Node) error
}

// Commit is a change of config.
type Commit struct {
	Before, After *yangtree.Node
	User          string
	// RollbackTo is the revision that it brings back, or zero.
	RollbackTo uint64
}

// Store is safe for concurrent use.
type Store struct {
	// Audit, if it is set before the first commit, records each.
	Audit *Audit

	schema  *yangtree.Schema
	backend Backend
	// replica is the backend again, if it is one.
	replica Replica

	committing sync.Mutex
	// reserved, if set, is why Edit is refused. It is guarded by committing.
	reserved string
	// applying keeps readers from the old config once the backend has the new one.
	applying sync.RWMutex
	config   atomic.Pointer[yangtree.Node]

	watching sync.Mutex
	watches  map[*Watch]struct{}
	log      changeLog
	watched  atomic.Bool
	version  atomic.Uint64
}

// New returns a store whose config the backend has already applied.
func New(schema *yangtree.Schema, config *yangtree.Node, backend Backend) *Store {
	s := &Store{schema: schema, backend: backend, watches: make(map[*Watch]struct{})}
	if s.replica, _ = backend.(Replica); config == nil {
		config = schema.Empty()
	}
	s.config.Store(config)
	return s
}

// Schema returns the schema of the store's data.
func (s *Store) Schema() *yangtree.Schema { return s.schema }

// Config returns the root of the config, secrets included.
func (s *Store) Config() *yangtree.Node { return s.config.Load() }

// ErrReserved is wrapped by the error of an Edit that Reserve keeps out.
var ErrReserved = errors.New("the config is locked")

// Reserve has Edit refused for the reason given, until it is called without one.
// It waits for a commit in progress.
func (s *Store) Reserve(reason string) {
	s.committing.Lock()
	defer s.committing.Unlock()
	if s.reserved = reason; s.replica != nil {
		s.replica.Announce(reason)
	}
}

// BetweenCommits calls do with the config, secrets included, while no commit is under way.
func (s *Store) BetweenCommits(do func(config *yangtree.Node)) {
	s.committing.Lock()
	defer s.committing.Unlock()
	do(s.Config())
}

// Check returns the error that committing a config would give, and changes nothing.
func (s *Store) Check(config *yangtree.Node) error {
	s.committing.Lock()
	defer s.committing.Unlock()
	err := s.validate(s.Config(), config)
	if checker, ok := s.backend.(Checker); ok && err == nil {
		return checker.Check(config)
	}
	return err
}

func (s *Store) validate(before, after *yangtree.Node) error {
	if screener, ok := s.backend.(Screener); ok {
		if err := screener.Screen(before, after); err != nil {
			return err
		}
	}
	return yangtree.Validate(before, after)
}

// Edit makes all of the edits, or none.
func (s *Store) Edit(ctx context.Context, user string, edits []yangtree.Edit) error {
	return s.Change(ctx, user, func(config *yangtree.Node) (*yangtree.Node, error) { return yangtree.Apply(config, edits) })
}

// Change is Edit for edits that depend on the config, which has its secrets.
func (s *Store) Change(ctx context.Context, user string, change func(*yangtree.Node) (*yangtree.Node, error)) error {
	return s.commit(ctx, Commit{User: user}, s.unlessReserved(change))
}

func (s *Store) unlessReserved(change func(*yangtree.Node) (*yangtree.Node, error)) func(*yangtree.Node) (*yangtree.Node, error) {
	return func(config *yangtree.Node) (*yangtree.Node, error) {
		if s.reserved != "" {
			return nil, fmt.Errorf("%w: %s", ErrReserved, s.reserved)
		}
		return change(config)
	}
}

// Rewrite commits what change makes of the config, secrets included. It is for
// the one who calls Reserve, and is not held up by that.
func (s *Store) Rewrite(ctx context.Context, user string, change func(*yangtree.Node) (*yangtree.Node, error)) error {
	return s.commit(ctx, Commit{User: user}, change)
}

// commit fills in the configs of c, and makes it.
func (s *Store) commit(ctx context.Context, c Commit, change func(*yangtree.Node) (*yangtree.Node, error)) error {
	s.committing.Lock()
	defer s.committing.Unlock()

	if err := ctx.Err(); err != nil {
		return err // The caller gave up while other commits ran.
	}
	if s.replica != nil {
		return s.atopOthers(ctx, func() error { return s.try(ctx, c, change) })
	}
	return s.try(ctx, c, change)
}

func (s *Store) try(ctx context.Context, c Commit, change func(*yangtree.Node) (*yangtree.Node, error)) error {
	before := s.Config()
	edited, err := change(before)
	if err != nil {
		return err
	}
	// Applying only the difference keeps what a large replacement left as it
	// was one and the same, so all that follows costs no more than the change.
	changes := yangtree.Diff(before, edited)
	if len(changes) == 0 {
		return s.confirmLatest(ctx)
	}
	for i := range changes {
		changes[i].Value = changes[i].Value.Packed()
	}
	after, err := yangtree.Apply(before, changes)
	if err == nil {
		err = s.validate(before, after)
	}
	if err == nil {
		c.Before, c.After = before, after
		err = s.Audit.Record(c.User, changes, func() error { return s.store(ctx, c) })
	}
	if err != nil {
		return err
	}
	s.publish(before, after)
	return nil
}

// store lets readers have the old config while a replica waits for its quorum.
func (s *Store) store(ctx context.Context, c Commit) error {
	if s.replica == nil {
		return s.apply(c.After, func() error { return s.backend.Commit(ctx, c) })
	}
	if err := s.backend.Commit(ctx, c); err != nil {
		return err
	}
	return s.apply(c.After, func() error { return s.replica.Adopt(c.After) })
}

func (s *Store) publish(before, after *yangtree.Node) {
	if s.Watched() {
		s.broadcastCommit(before.Redacted(), after.Redacted())
	}
}

func (s *Store) apply(config *yangtree.Node, inBackend func() error) error {
	s.applying.Lock()
	defer s.applying.Unlock()
	if err := inBackend(); err != nil {
		return err
	}
	s.config.Store(config)
	return nil
}

// Read returns a root that has at least what is under the path, and no secrets.
// Where the path names a leaf, its default counts as set.
func (s *Store) Read(ctx context.Context, path yangtree.Path, content yangtree.Content) (*yangtree.Node, error) {
	root := s.schema.Empty()
	if content != yangtree.StateOnly {
		s.applying.RLock()
		root = s.Config().Redacted()
		s.applying.RUnlock()
		root = root.WithDefaultsAt(path)
	}
	if content == yangtree.ConfigOnly {
		return root, nil
	}
	state, err := s.backend.State(ctx, path)
	if err != nil {
		return nil, err
	}
	return yangtree.Merge(root, state.Redacted()), nil
}

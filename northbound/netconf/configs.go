package netconf

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// store names a configuration datastore.
type store string

const (
	running   store = "running"
	candidate store = "candidate"
)

// configs is the running and the candidate config, and who may change them.
type configs struct {
	store      *datastore.Store
	checkpoint datastore.Checkpoint
	log        *slog.Logger

	mu    sync.Mutex
	locks map[store]lock
	// draft is how the candidate differs from running. Keeping only that means
	// that a commit does not undo what gNMI has written meanwhile.
	draft []yangtree.Edit
	trial *trial
}

type lock struct {
	session uint32
	user    string
	since   time.Time
}

func (l lock) String() string { return fmt.Sprintf("NETCONF session %d of user %q", l.session, l.user) }

func newConfigs(c Config) *configs {
	return &configs{store: c.Store, checkpoint: datastore.NewCheckpoint(c.StateDir, c.Store.Schema()), log: c.Log, locks: make(map[store]lock)}
}

// read returns a config, secrets included.
func (c *configs) read(which store) (*yangtree.Node, error) {
	if which == running {
		return c.store.Config(), nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return yangtree.Apply(c.store.Config(), c.draft)
}

func (c *configs) edit(ctx context.Context, s *session, which store, change func(*yangtree.Node) (*yangtree.Node, error)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.editable(ctx, s, which); err != nil {
		return err
	}
	if which == running {
		return c.store.Rewrite(ctx, s.login.Name, change)
	}
	base := c.store.Config()
	root, err := yangtree.Apply(base, c.draft)
	if err == nil {
		root, err = change(root)
	}
	if err == nil {
		c.draft = yangtree.Diff(base, root)
	}
	return err
}

// copyTo copies the other datastore to the target. That leaves no draft, which a
// later commit would lay over whatever had been written since.
func (c *configs) copyTo(ctx context.Context, s *session, target store) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.editable(ctx, s, target); err != nil {
		return err
	}
	if target == running {
		return c.promote(ctx, s)
	}
	c.draft = nil
	return nil
}

// editable is writable, and also keeps other sessions from a config on trial.
func (c *configs) editable(ctx context.Context, s *session, which store) error {
	err := c.writable(ctx, s, which)
	if err == nil && which == running && c.trial != nil && c.trial.session != s.id {
		return c.trial.inUse()
	}
	return err
}

// writable also stops a session that has been killed while it waited its turn.
func (c *configs) writable(ctx context.Context, s *session, stores ...store) error {
	for _, which := range stores {
		if l, locked := c.locks[which]; locked && l.session != s.id {
			return refuse("in-use", "%s is locked by %s", which, l)
		}
	}
	return ctx.Err()
}

// lock implements <lock>.
func (s *session) lock(ctx context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	which, err := storeOf(request, "target")
	if err != nil {
		return nil, err
	}
	c := s.configs
	c.mu.Lock()
	defer c.mu.Unlock()
	elsewhere := c.store.ReservedElsewhere()
	switch l, locked := c.locks[which]; {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case locked:
		return nil, lockDenied(l.session, "%s is locked by %s", which, l)
	case which == running && elsewhere != "":
		return nil, lockDenied(0, "%s", elsewhere)
	case which == candidate && len(c.draft) > 0:
		return nil, lockDenied(0, "the candidate has changes: commit or discard them first")
	case which == running && c.trial != nil && c.trial.session != s.id:
		return nil, lockDenied(c.trial.session, "%v", c.trial.inUse())
	}
	c.locks[which] = lock{s.id, s.login.Name, time.Now()}
	c.reserve()
	return nil, nil
}

func lockDenied(holder uint32, format string, args ...any) error {
	return refuse("lock-denied", format, args...).with("session-id", strconv.FormatUint(uint64(holder), 10))
}

// unlock implements <unlock>.
func (s *session) unlock(_ context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	which, err := storeOf(request, "target")
	if err != nil {
		return nil, err
	}
	c := s.configs
	c.mu.Lock()
	defer c.mu.Unlock()
	switch l, locked := c.locks[which]; {
	case !locked:
		return nil, refuse("operation-failed", "%s is not locked", which)
	case l.session != s.id:
		return nil, lockDenied(l.session, "%s is locked by %s", which, l)
	}
	c.unlock(which)
	return nil, nil
}

func (c *configs) unlock(which store) {
	if delete(c.locks, which); which == candidate {
		c.draft = nil
	}
	c.reserve()
}

// discardChanges implements <discard-changes>.
func (s *session) discardChanges(ctx context.Context, _ *xmltree.Element) ([]*xmltree.Element, error) {
	c := s.configs
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.writable(ctx, s, candidate)
	if err == nil {
		c.draft = nil
	}
	return nil, err
}

// release undoes what a session that is ending holds.
func (c *configs) release(session uint32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if t := c.trial; t != nil && t.session == session {
		if t.session = 0; t.persist == nil {
			c.expire("its session ended")
		}
	}
	for which, l := range c.locks {
		if l.session == session {
			c.unlock(which)
		}
	}
}

// reserve keeps gNMI from running while it is locked, and while a rollback could
// take away what gNMI was told is stored.
func (c *configs) reserve() {
	switch l, locked := c.locks[running]; {
	case locked:
		c.store.Reserve(l.String() + " holds the lock")
	case c.trial != nil:
		c.store.Reserve(c.trial.inUse().Error())
	default:
		c.store.Reserve("")
	}
}

func (c *configs) holder(which store) (lock, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	l, locked := c.locks[which]
	return l, locked
}

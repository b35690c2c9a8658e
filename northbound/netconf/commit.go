package netconf

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	defaultConfirmTimeout = 600 // seconds
	rollbackRetry         = 5 * time.Second
)

// trial is a confirmed commit that awaits its confirmation (RFC 6241 §8.4). The
// checkpoint has the config from before it, and before any that it follows up.
type trial struct {
	// session is zero once it has ended.
	session uint32
	user    string
	// persist, if set, is the token with which any session may go on.
	persist *string
	timer   *time.Timer
}

func (t *trial) inUse() *rpcError {
	return refuse("in-use", "a NETCONF commit by user %q awaits confirmation", t.user)
}

// admits checks that a request may confirm, follow up or cancel the trial, which
// may be nil.
func (t *trial) admits(s *session, request *xmltree.Element) error {
	switch id := request.Child("persist-id"); {
	case id != nil && (t == nil || t.persist == nil || *t.persist != id.Text):
		return refuse("invalid-value", "no commit awaits confirmation under that persist-id")
	case id != nil || t == nil:
		return nil
	case t.persist != nil:
		return refuse("in-use", "%v, with its persist-id", t.inUse())
	case t.session != s.id:
		return t.inUse()
	}
	return nil
}

// commit implements <commit>.
func (s *session) commit(ctx context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	seconds, err := positive(request, "confirm-timeout", defaultConfirmTimeout)
	if err != nil {
		return nil, err
	}
	confirmed := request.Child("confirmed") != nil
	if !confirmed && (request.Child("confirm-timeout") != nil || request.Child("persist") != nil) {
		return nil, missing(request, "confirmed") // Or else the client would count on a rollback.
	}
	if confirmed && s.Clustered {
		return nil, refuse("operation-not-supported", "a controller with an outside NATS has no confirmed commit: commit, and use `pathpulse rollback` if need be")
	}
	c := s.configs
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := errors.Join(c.trial.admits(s, request), c.writable(ctx, s, running, candidate)); err != nil {
		return nil, err
	}
	defer c.reserve()
	if !confirmed {
		if err := c.promote(ctx, s); err != nil || c.trial == nil {
			return nil, err
		}
		return nil, c.endTrial(c.checkpoint.Clear())
	}

	next := &trial{session: s.id, user: s.login.Name}
	if token := request.Child("persist"); token != nil {
		next.persist = &token.Text
	} else if c.trial != nil {
		next.persist = c.trial.persist
	}
	if c.trial != nil {
		err = c.promote(ctx, s)
	} else {
		err = c.promoteOnTrial(ctx, s, next)
	}
	if err == nil {
		c.arm(next, time.Duration(seconds)*time.Second)
	}
	return nil, err
}

// promote makes the candidate the running config.
func (c *configs) promote(ctx context.Context, s *session) error {
	err := c.store.Rewrite(ctx, s.login.Name, func(root *yangtree.Node) (*yangtree.Node, error) { return yangtree.Apply(root, c.draft) })
	if err == nil {
		c.draft = nil
	}
	return err
}

func (c *configs) promoteOnTrial(ctx context.Context, s *session, t *trial) error {
	c.store.Reserve(t.inUse().Error())
	err := c.checkpoint.Save(c.store.Config())
	if err == nil {
		err = c.promote(ctx, s)
	}
	if err != nil {
		return errors.Join(err, c.checkpoint.Clear())
	}
	return nil
}

// arm makes t the trial, and gives it a time.
func (c *configs) arm(t *trial, timeout time.Duration) {
	if c.trial != nil {
		c.trial.timer.Stop()
	}
	c.trial, t.timer = t, time.AfterFunc(timeout, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.trial == t {
			c.expire("it was not confirmed in time")
		}
	})
}

// endTrial ends the trial, unless what was to end it failed.
func (c *configs) endTrial(err error) error {
	if err != nil {
		return fmt.Errorf("the commit still awaits confirmation: %w", err)
	}
	c.trial.timer.Stop()
	c.trial = nil
	c.reserve()
	return nil
}

func (c *configs) rollBack(why string) error {
	user := c.trial.user
	err := c.endTrial(c.checkpoint.Restore(func(before *yangtree.Node) error {
		return c.store.Rewrite(context.Background(), user, func(*yangtree.Node) (*yangtree.Node, error) { return before, nil })
	}))
	if err == nil {
		c.log.Warn("rolled back a NETCONF commit", "user", user, "because", why)
	}
	return err
}

// expire rolls back, now or as soon as it can.
func (c *configs) expire(why string) {
	if err := c.rollBack(why); err != nil {
		c.log.Error("cannot roll back a NETCONF commit; retrying", "error", err)
		c.arm(c.trial, rollbackRetry)
	}
}

// cancelCommit implements <cancel-commit>.
func (s *session) cancelCommit(ctx context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	c := s.configs
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := errors.Join(c.trial.admits(s, request), c.writable(ctx, s, running)); err != nil {
		return nil, err
	}
	if c.trial == nil {
		return nil, refuse("operation-failed", "no commit awaits confirmation")
	}
	return nil, c.rollBack("it was cancelled")
}

// stop leaves a trial to the next start, which finds the checkpoint.
func (c *configs) stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.trial != nil {
		c.trial.timer.Stop()
		c.trial = nil
	}
}

package netconf

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestALockKeepsOutOtherSessionsAndGNMI(t *testing.T) {
	f := start(t)
	holder, other := f.connect(), f.connect()
	holder.ok(locking("lock", running), edit(running, fast("1s")))
	other.refused(locking("lock", running), "lock-denied", "<session-id>"+holder.id()+"<")
	other.refused(locking("unlock", running), "lock-denied")
	other.refused(edit(running, fast("2s")), "in-use", "session "+holder.id())
	other.refused("<commit/>", "in-use")
	if err := f.set(fastInterval, "3s"); !errors.Is(err, datastore.ErrReserved) {
		t.Errorf("gNMI got %v", err)
	}
	equal(t, f.running(fastInterval), "1s")

	holder.ok(locking("unlock", running))
	holder.refused(locking("unlock", running), "operation-failed", "not locked")
	check(t, f.set(fastInterval, "3s"))
	other.ok(edit(candidate, fast("4s")))
	holder.refused(locking("lock", candidate), "lock-denied", "has changes")
}

func TestASessionThatEndsLeavesNoLockAndNoEdit(t *testing.T) {
	for name, end := range map[string]func(holder, other *client){
		"dropped": func(holder, _ *client) { holder.conn.Close() },
		"closed":  func(holder, _ *client) { holder.ok("<close-session/>"); holder.ended() },
		"killed": func(holder, other *client) {
			other.refused("<kill-session><session-id>"+other.id()+"</session-id></kill-session>", "invalid-value", "itself")
			other.refused("<kill-session><session-id>99</session-id></kill-session>", "invalid-value", "no session 99")
			other.ok("<kill-session><session-id>" + holder.id() + "</session-id></kill-session>")
			holder.ended()
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			holder, other := f.connect(), f.connect()
			holder.ok(locking("lock", candidate), locking("lock", running), edit(candidate, fast("1s")))
			other.refused("<discard-changes/>", "in-use")
			end(holder, other)
			eventually(t, "the lock is free", func() bool { return other.rpc(locking("lock", candidate)).Child("ok") != nil })
			other.ok("<commit/>")
			equal(t, f.running(fastInterval), "50ms")
			check(t, f.set(fastInterval, "3s"))
		})
	}
}

const confirmed = "<commit><confirmed/></commit>"

// saved returns the interval that a restart would bring back, if any.
func (f *fixture) saved() (interval string) {
	kept := errors.New("only looking")
	err := datastore.NewCheckpoint(f.config.StateDir, f.Store.Schema()).Restore(func(root *yangtree.Node) error {
		interval = root.At(yangtree.MustPath(fastInterval)).Value()
		return kept
	})
	if !errors.Is(err, kept) {
		check(f.t, err)
	}
	return interval
}

func TestTwoConfirmedCommitsRollBackToBeforeTheFirst(t *testing.T) {
	for name, end := range map[string]func(*client){
		"timeout": func(c *client) { c.ok("<commit><confirmed/><confirm-timeout>1</confirm-timeout></commit>") },
		"cancel":  func(c *client) { c.ok("<cancel-commit/>") },
		"drop":    func(c *client) { c.conn.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			c, before := f.connect(), f.Store.Config()
			c.ok(edit(candidate, fast("1s")+`<key-chains nc:operation="delete"><name>core</name></key-chains>`), confirmed, edit(candidate, fast("2s")), confirmed)
			equal(t, f.running(fastInterval)+" "+f.saved(), "2s 50ms")
			end(c)
			eventually(t, "gNMI may write", func() bool { return f.set(fastInterval, "50ms") == nil })
			if !yangtree.Equal(f.Store.Config(), before) || f.saved() != "" {
				t.Errorf("the config is %s, and the checkpoint has %q", f.Store.Config().JSON(false), f.saved())
			}
		})
	}
}

func TestOnlyItsSessionConfirmsACommit(t *testing.T) {
	f := start(t)
	c, other := f.connect(), f.connect()
	c.refused("<cancel-commit/>", "operation-failed", "no commit awaits")
	c.refused("<commit><confirm-timeout>5</confirm-timeout></commit>", "missing-element", "confirmed")
	c.ok(edit(candidate, fast("1s")), confirmed)
	for _, request := range []string{"<commit/>", "<cancel-commit/>", edit(running, fast("2s"))} {
		other.refused(request, "in-use", "awaits confirmation")
	}
	other.refused(locking("lock", running), "lock-denied")
	if err := f.set(fastInterval, "3s"); !errors.Is(err, datastore.ErrReserved) {
		t.Errorf("gNMI got %v", err)
	}
	c.ok("<commit/>", "<close-session/>")
	equal(t, f.running(fastInterval)+f.saved(), "1s")
}

func TestAPersistentCommitOutlivesItsSessionAndNotARestart(t *testing.T) {
	f := start(t)
	const persistent = "<commit><confirmed/><persist>token</persist></commit>"
	f.connect().ok(edit(candidate, fast("1s")), persistent, "<close-session/>")
	c := f.connect()
	c.refused("<commit/>", "in-use", "persist-id")
	c.refused("<commit><persist-id>other</persist-id></commit>", "invalid-value")
	c.ok("<commit><persist-id>token</persist-id></commit>")
	equal(t, f.running(fastInterval)+f.saved(), "1s")

	c.ok(edit(candidate, fast("2s")), persistent)
	f.stop()
	equal(t, f.saved(), "1s")
}

func TestARefusedConfirmedCommitLeavesNoTrial(t *testing.T) {
	f := start(t)
	c := f.connect()
	c.ok(edit(candidate, fast("1s")))
	f.OnCommit(func(datastore.Commit) error { return errors.New("no") })
	c.refused(confirmed, "operation-failed")
	f.OnCommit(nil)
	equal(t, f.saved(), "")
	check(t, f.set(fastInterval, "3s"))
}

func TestAClusterHasNoConfirmedCommit(t *testing.T) {
	c := start(t, func(c *Config) { c.Clustered = true }).connect()
	if hello := plain(c.hello); strings.Contains(hello, "confirmed-commit") || !strings.Contains(hello, "candidate") {
		t.Errorf("the hello has %s", hello)
	}
	c.ok(edit(candidate, fast("1s")))
	c.refused("<commit><confirmed/></commit>", "operation-not-supported", "pathpulse rollback")
	c.ok("<commit/>")
}

// lockedElsewhere is the backend of a controller whose peer holds the lock.
type lockedElsewhere struct {
	forgetful
	config *yangtree.Node
}

func (l lockedElsewhere) Fetch(context.Context) (*yangtree.Node, error) { return l.config, nil }
func (lockedElsewhere) Adopt(*yangtree.Node) error                      { return nil }
func (lockedElsewhere) Announce(string)                                 {}
func (lockedElsewhere) Reserved() string                                { return "noc2 holds the lock" }

func TestALockOnAnotherControllerKeepsChangesOfRunningOut(t *testing.T) {
	c := start(t, func(c *Config) {
		config := c.Store.Config()
		c.Store, c.Clustered = datastore.New(c.Store.Schema(), config, lockedElsewhere{config: config}), true
	}).connect()
	c.refused(locking("lock", running), "lock-denied", "noc2", "<session-id>0<")
	c.refused(edit(running, fast("1s")), "in-use", "noc2")
	c.ok(locking("lock", candidate), edit(candidate, fast("1s")))
	c.refused("<commit/>", "in-use", "noc2")
}

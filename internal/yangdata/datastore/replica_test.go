package datastore

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// quorumless is a replica whose commits wait for a verdict.
type quorumless struct {
	Backend
	config  *yangtree.Node
	verdict chan error
}

func (q *quorumless) Commit(context.Context, Commit) error          { return <-q.verdict }
func (q *quorumless) Fetch(context.Context) (*yangtree.Node, error) { return q.config, nil }
func (q *quorumless) Adopt(config *yangtree.Node) error             { q.config = config; return nil }
func (*quorumless) Announce(string)                                 {}
func (*quorumless) Reserved() string                                { return "" }

func TestReadsGoOnWhileACommitWaitsForItsQuorum(t *testing.T) {
	at := yangtree.MustPath("/network/nodes[name=pe1]")
	node, err := schema.Network().ParseJSON(at, []byte(`{"name": "pe1"}`))
	if err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		q := &quorumless{config: schema.Network().Empty(), verdict: make(chan error)}
		s := New(schema.Network(), q.config, q)
		for _, verdict := range []error{ErrInDoubt, nil} {
			done := make(chan error)
			go func() {
				done <- s.Edit(t.Context(), "", []yangtree.Edit{{Op: yangtree.Replace, Path: at, Value: node}})
			}()
			synctest.Wait()
			if !s.applying.TryRLock() {
				t.Error("readers are kept out")
			} else if s.applying.RUnlock(); s.Config().At(at) != nil {
				t.Error("readers see a commit that is not stored")
			}
			q.verdict <- verdict
			if err := <-done; !errors.Is(err, verdict) || (q.config.At(at) != nil) != (verdict == nil) || s.Config() != q.config {
				t.Errorf("after %v the commit gave %v, and the config is %s", verdict, err, s.Config().JSON(false))
			}
		}
	})
}

// lagging is a replica that shows an old config until it is asked to confirm that.
type lagging struct {
	quorumless
	latest *yangtree.Node
}

func (l *lagging) ConfirmLatest(context.Context) error {
	l.config = l.latest
	return ErrOvertaken
}

func TestACommitThatChangesNothingOfAnOldConfigIsMadeToTheLatest(t *testing.T) {
	latest, err := schema.Network().ParseJSON(nil, []byte(`{"network": {"nodes": [{"name": "pe1"}]}}`))
	if err != nil {
		t.Fatal(err)
	}
	l := &lagging{quorumless{config: schema.Network().Empty(), verdict: make(chan error, 1)}, latest}
	l.verdict <- nil
	at := yangtree.MustPath("/network/nodes[name=pe1]")
	err = New(schema.Network(), l.config, l).Edit(t.Context(), "", []yangtree.Edit{{Op: yangtree.Delete, Path: at}})
	if err != nil || len(l.verdict) > 0 || l.config.At(at) != nil {
		t.Errorf("got %v, with %d commits unmade and the config %s", err, len(l.verdict), l.config.JSON(false))
	}
}

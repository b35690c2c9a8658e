package datastore

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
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

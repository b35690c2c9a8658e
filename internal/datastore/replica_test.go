package datastore

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// shared is a Replica that another server overtakes a number of times.
type shared struct {
	latest, applied      *yangtree.Node
	overtakes            int
	announced, elsewhere string
}

func addNode(name string) func(*yangtree.Node) (*yangtree.Node, error) {
	return func(config *yangtree.Node) (*yangtree.Node, error) {
		more, err := schema.Network().ParseJSON(nil, fmt.Appendf(nil, `{"network": {"nodes": [{"name": %q}]}}`, name))
		return yangtree.Merge(config, more), err
	}
}

func (s *shared) Commit(_ context.Context, c Commit) (err error) {
	if s.overtakes > 0 {
		s.overtakes--
		s.latest, err = addNode(fmt.Sprint("other", s.overtakes))(s.latest)
		return errors.Join(ErrOvertaken, err)
	}
	s.latest, s.applied = c.After, c.After
	return nil
}

func (*shared) State(context.Context, yangtree.Path) (*yangtree.Node, error) { return nil, nil }
func (s *shared) Fetch(context.Context) (*yangtree.Node, error)              { return s.latest, nil }
func (s *shared) Adopt(config *yangtree.Node) error                          { s.applied = config; return nil }
func (s *shared) Announce(reason string)                                     { s.announced = reason }
func (s *shared) Reserved() string                                           { return s.elsewhere }

func TestACommitThatIsOvertakenIsMadeAgainAtopTheOthers(t *testing.T) {
	backend := &shared{latest: schema.Network().Empty(), overtakes: 3}
	s := New(schema.Network(), backend.latest, backend)
	if err := s.Change(t.Context(), "noc", addNode("own")); err != nil || s.Config() != backend.applied || s.Config().Child("network").Child("nodes").Len() != 4 {
		t.Errorf("got %s, %v", s.Config().JSON(false), err)
	}
	backend.overtakes = maxTries
	if err := s.Change(t.Context(), "noc", addNode("starved")); !errors.Is(err, ErrOvertaken) {
		t.Errorf("got %v", err)
	}
}

func TestALockHoldsOnEveryReplica(t *testing.T) {
	backend := &shared{latest: schema.Network().Empty(), elsewhere: "another holds it"}
	s := New(schema.Network(), backend.latest, backend)
	if err := s.Rewrite(t.Context(), "noc", addNode("own")); !errors.Is(err, ErrReserved) || backend.applied != nil {
		t.Errorf("got %v", err)
	}
	if s.Reserve("we hold it"); backend.announced != "we hold it" {
		t.Errorf("%q was announced", backend.announced)
	}
}

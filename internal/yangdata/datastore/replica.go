package datastore

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Replica is a Backend whose config other servers commit to as well. Its Commit
// fails with ErrOvertaken if one of them came first. It only stores, and Adopt follows.
type Replica interface {
	// Fetch returns the latest config that anyone has stored, and Adopt applies that.
	// They overlap neither with each other nor with Commit.
	Fetch(ctx context.Context) (*yangtree.Node, error)
	Adopt(config *yangtree.Node) error
	// Announce tells the others of a call of Reserve, and Reserved returns what one of
	// them has announced.
	Announce(reason string)
	Reserved() (reason string)
}

// Confirmer is a Replica whose Fetch may return an old config, as a server does that has
// just lost its quorum. A commit that stores something finds that out by itself.
type Confirmer interface {
	// ConfirmLatest fails unless what Fetch last returned is still the latest. Its errors are those of Commit.
	ConfirmLatest(ctx context.Context) error
}

// The errors of a Replica's commit wrap these.
var (
	ErrOvertaken   = errors.New("other controllers kept committing first")
	ErrUnavailable = errors.New("nothing was committed")
	ErrInDoubt     = errors.New("the commit may or may not take effect")
)

// A commit that is overtaken is made again after a random pause, at most so many times.
const (
	maxTries     = 100
	longestPause = 20 * time.Millisecond
)

// CatchUp applies what other servers have committed.
func (s *Store) CatchUp(ctx context.Context) error {
	s.committing.Lock()
	defer s.committing.Unlock()
	return s.catchUp(ctx)
}

// ReservedElsewhere returns why another server keeps commits out, if one does.
func (s *Store) ReservedElsewhere() (reason string) {
	if s.replica == nil {
		return ""
	}
	return s.replica.Reserved()
}

func (s *Store) catchUp(ctx context.Context) error {
	before := s.Config()
	after, err := s.replica.Fetch(ctx)
	if err != nil || after == before {
		return err
	}
	if err := s.apply(after, func() error { return s.replica.Adopt(after) }); err != nil {
		return err
	}
	s.publish(before, after)
	return nil
}

// confirmLatest keeps a commit from succeeding because it changes nothing of an old config.
func (s *Store) confirmLatest(ctx context.Context) error {
	if confirmer, ok := s.replica.(Confirmer); ok {
		return confirmer.ConfirmLatest(ctx)
	}
	return nil
}

// atopOthers makes a commit to the latest config.
func (s *Store) atopOthers(ctx context.Context, commit func() error) error {
	for try := 1; ; try++ {
		if err := s.catchUp(ctx); err != nil {
			return err
		}
		if reason := s.replica.Reserved(); reason != "" {
			return fmt.Errorf("%w: %s", ErrReserved, reason)
		}
		if err := commit(); !errors.Is(err, ErrOvertaken) || try == maxTries {
			return err
		}
		time.Sleep(rand.N(longestPause))
	}
}

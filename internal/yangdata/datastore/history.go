package datastore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Revision is a commit that has been made. Its configs have their secrets.
type Revision struct {
	Number uint64
	Time   time.Time
	// SelfRecorded marks a commit of the first release, whose controller wrote its line of the Audit.
	SelfRecorded bool
	Commit
}

// Historian is a Backend that remembers its commits.
type Historian interface {
	// History returns the latest commits, oldest first and with none left out.
	// It may be called at any time.
	History() []Revision
}

// ErrNoHistory is the error of a store whose backend is not a Historian.
var ErrNoHistory = errors.New("it keeps no history")

// ErrNoRevision is wrapped by the error for a revision that the history lacks.
var ErrNoRevision = errors.New("the history has no revision")

// History returns the commits that are kept, oldest first.
func (s *Store) History() ([]Revision, error) {
	historian, ok := s.backend.(Historian)
	if !ok {
		return nil, ErrNoHistory
	}
	return historian.History(), nil
}

// Revision returns one commit of the history.
func (s *Store) Revision(number uint64) (Revision, error) {
	history, err := s.History()
	if err != nil {
		return Revision{}, err
	}
	if len(history) == 0 {
		return Revision{}, fmt.Errorf("%w %d: nothing has been committed", ErrNoRevision, number)
	}
	first, last := history[0].Number, history[len(history)-1].Number
	if number < first || number > last {
		return Revision{}, fmt.Errorf("%w %d: it holds %d to %d", ErrNoRevision, number, first, last)
	}
	return history[number-first], nil
}

// Rollback commits the config of a revision again, as Edit would. It first shows
// check the config that it is to replace.
func (s *Store) Rollback(ctx context.Context, user string, to Revision, check func(replaced *yangtree.Node) error) error {
	return s.commit(ctx, Commit{User: user, RollbackTo: to.Number}, s.unlessReserved(func(config *yangtree.Node) (*yangtree.Node, error) {
		return to.After, check(config)
	}))
}

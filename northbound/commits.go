package northbound

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/commits"
	"github.com/pathpulse/pathpulse/internal/datastore"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// commitServer implements commits.Server. A dry run tells whether a secret is the
// stored one, so it too is for writers.
type commitServer struct {
	server *gnmiServer
	store  *datastore.Store
}

func (s *commitServer) Apply(ctx context.Context, r commits.ApplyRequest) (out commits.Outcome, err error) {
	client, err := s.server.writer(ctx)
	if err != nil {
		return out, err
	}
	given, err := s.store.Schema().ParseJSON(nil, r.Config)
	if err != nil {
		return out, commitStatus(err)
	}
	var before, after *yangtree.Node
	var kept []yangtree.Path
	replace := func(config *yangtree.Node) (_ *yangtree.Node, err error) {
		before = config
		if after, kept, err = yangtree.KeepSecrets(before, given); err == nil {
			after, err = schema.KeepControllerEntries(before, after)
		}
		return after, err
	}
	if !r.DryRun {
		err = s.refused(client.Name, s.store.Change(ctx, client.Name, replace))
	} else if _, err = replace(s.store.Config()); err == nil {
		err = s.store.Check(after)
	}
	if err != nil {
		return out, commitStatus(err)
	}
	for _, at := range kept {
		out.KeptSecrets = append(out.KeptSecrets, at.String())
	}
	out.Changes = commits.Between(before, after)
	return out, nil
}

func (s *commitServer) Rollback(ctx context.Context, r commits.RollbackRequest) (out commits.Outcome, err error) {
	client, err := s.server.writer(ctx)
	if err != nil {
		return out, err
	}
	to, err := s.store.Revision(r.Revision)
	before := s.store.Config()
	switch {
	case err != nil:
	case r.DryRun:
		err = s.store.Check(to.After)
	default:
		before, err = s.store.Rollback(ctx, client.Name, to)
		err = s.refused(client.Name, err)
	}
	if err != nil {
		return out, commitStatus(err)
	}
	return commits.Outcome{Changes: commits.Between(before, to.After)}, nil
}

func (s *commitServer) History(ctx context.Context, r commits.HistoryRequest) ([]commits.Commit, error) {
	if _, err := s.server.reader(ctx); err != nil {
		return nil, err
	}
	revisions, err := s.store.History()
	if r.Revision != 0 {
		revisions = make([]datastore.Revision, 1)
		revisions[0], err = s.store.Revision(r.Revision)
	}
	if err != nil {
		return nil, commitStatus(err)
	}
	if r.Limit > 0 {
		revisions = revisions[max(0, len(revisions)-r.Limit):]
	}
	history := make([]commits.Commit, 0, len(revisions))
	for _, c := range slices.Backward(revisions) {
		history = append(history, commits.Commit{
			Revision: c.Number, Time: c.Time, User: c.User, RollbackTo: c.RollbackTo, Changes: commits.Between(c.Before, c.After),
		})
	}
	return history, nil
}

// refused logs the error of a commit, if it has one, and returns it.
func (s *commitServer) refused(client string, err error) error {
	if err != nil {
		s.server.Log.Warn("refused a commit", "client", client, "error", err)
	}
	return err
}

func commitStatus(err error) error {
	switch {
	case errors.Is(err, datastore.ErrReserved):
		return status.Error(codes.FailedPrecondition, err.Error())
	case errors.Is(err, datastore.ErrNoRevision):
		return status.Error(codes.NotFound, err.Error())
	case errors.Is(err, datastore.ErrNoHistory):
		return status.Error(codes.Unimplemented, err.Error())
	}
	return statusOf(err, codes.Aborted)
}

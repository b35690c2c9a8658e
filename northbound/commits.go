package northbound

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/model/safeguard"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// commitServer implements commits.Server. A dry run tells whether a secret is the
// stored one, so it too is for writers.
type commitServer struct{ *gnmiServer }

func (s commitServer) Apply(ctx context.Context, r commits.ApplyRequest) (out commits.Outcome, err error) {
	client, err := s.writer(ctx)
	if err != nil {
		return out, err
	}
	given, err := s.Store.Schema().ParseKeptJSON(nil, r.Config)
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
		if err == nil {
			out, err = guard(before, after, r.Options)
		}
		return after, err
	}
	if !r.DryRun {
		err = s.refused(client.Name, s.Store.Change(ctx, client.Name, replace))
	} else if _, err = replace(s.Store.Config()); err == nil {
		err = s.Store.Check(after)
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

func (s commitServer) Rollback(ctx context.Context, r commits.RollbackRequest) (out commits.Outcome, err error) {
	client, err := s.writer(ctx)
	if err != nil {
		return out, err
	}
	to, err := s.Store.Revision(r.Revision)
	if err != nil {
		return out, commitStatus(err)
	}
	var before *yangtree.Node
	check := func(config *yangtree.Node) (err error) {
		before = config
		out, err = guard(before, to.After, r.Options)
		return err
	}
	if !r.DryRun {
		err = s.refused(client.Name, s.Store.Rollback(ctx, client.Name, to, check))
	} else if err = check(s.Store.Config()); err == nil {
		err = s.Store.Check(to.After)
	}
	if err != nil {
		return out, commitStatus(err)
	}
	out.Changes = commits.Between(before, to.After)
	return out, nil
}

// guard judges a replacement against the config that it really replaces, which a client
// cannot know. It starts the outcome.
func guard(before, after *yangtree.Node, options commits.Options) (commits.Outcome, error) {
	removal := safeguard.MassRemoval(before, after)
	if removal != nil && !options.AllowRemoval {
		return commits.Outcome{}, yangtree.Errorf(nil, "this would remove %s; if that is meant, give --allow-removal", removal)
	}
	return commits.Outcome{MassRemoval: removal, Warnings: safeguard.ChangeWarnings(before, after)}, nil
}

func (s commitServer) History(ctx context.Context, r commits.HistoryRequest) ([]commits.Commit, error) {
	if _, err := s.reader(ctx); err != nil {
		return nil, err
	}
	built, err := s.Budget.Build(ctx, callOf(ctx).user)
	if err != nil {
		return nil, commitStatus(err)
	}
	defer built()
	revisions, err := s.Store.History()
	if r.Revision != 0 {
		revisions = make([]datastore.Revision, 1)
		revisions[0], err = s.Store.Revision(r.Revision)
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

package gnmiclient

import (
	"context"

	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/rpc/private"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Apply replaces the whole config, or in a dry run has the server check it. The
// error of a refusal is as Set's.
func (c *Client) Apply(ctx context.Context, config *yangtree.Node, options commits.Options) (commits.Outcome, error) {
	return call(ctx, c, commits.Apply, commits.ApplyRequest{Config: config.JSON(false), Options: options})
}

// Rollback is Apply for the config of an earlier revision.
func (c *Client) Rollback(ctx context.Context, revision uint64, options commits.Options) (commits.Outcome, error) {
	return call(ctx, c, commits.Rollback, commits.RollbackRequest{Revision: revision, Options: options})
}

// History returns a controller's commits, newest first.
func (c *Client) History(ctx context.Context, r commits.HistoryRequest) ([]commits.Commit, error) {
	return call(ctx, c, commits.History, r)
}

func call[Q, A any](ctx context.Context, c *Client, m private.Unary[Q, A], request Q) (A, error) {
	answer, err := m.Call(ctx, c.conn, request)
	if err != nil {
		err = c.explain(err)
	}
	return answer, err
}

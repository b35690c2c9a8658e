package labcmd

import (
	"context"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/cmd/lab"
)

// ExplainUnreachable adds the cause to a client's error, if its server died in or with a lab.
func ExplainUnreachable(ctx context.Context, server clientctx.Context, err error) error {
	return lab.ExplainUnreachable(ctx, server, err)
}

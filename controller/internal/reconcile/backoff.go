package reconcile

import (
	"errors"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// Each wait doubles from the first to the last of its kind. A foreign router that refuses is
// tried seldom, since each try is a login and may lock its whole config.
const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = 5 * time.Second

	firstBusyRetry = time.Second
	lastBusyRetry  = 30 * time.Second

	firstRefusedRetry = 10 * time.Second
	lastRefusedRetry  = 5 * time.Minute
)

// backoff has the latest wait for each kind of failure since the last success.
type backoff struct {
	failed, busy, refused time.Duration
	// config is the one that was refused.
	config *yangtree.Node
}

// after returns how long to wait after a failure to bring about a config.
func (b *backoff) after(err error, config *yangtree.Node) time.Duration {
	if config != b.config {
		b.config, b.refused = config, 0
	}
	switch refusal, refused := errors.AsType[*southbound.Refusal](err); {
	case !refused:
		b.failed = min(max(2*b.failed, firstRetry), lastRetry)
		return b.failed
	case refusal.Busy:
		b.busy = min(max(2*b.busy, firstBusyRetry), lastBusyRetry)
		return b.busy
	default:
		b.refused = min(max(2*b.refused, firstRefusedRetry), lastRefusedRetry)
		return b.refused
	}
}

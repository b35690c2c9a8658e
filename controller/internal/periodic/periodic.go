// Package periodic repeats work at an interval.
package periodic

import (
	"context"
	"time"
)

// Run calls do at once and then at each interval, until ctx ends.
func Run(ctx context.Context, interval time.Duration, do func()) {
	for tick := time.Tick(interval); ctx.Err() == nil; {
		do()
		select {
		case <-ctx.Done():
		case <-tick:
		}
	}
}

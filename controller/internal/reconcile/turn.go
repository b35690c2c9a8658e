package reconcile

import (
	"sync"
	"time"
)

// Large pushes take turns. All at once, those of a large commit would hold a megabyte
// each, and the events of their new sessions would come faster than they can be taken
// in, so that healthy agents would seem stale.
const (
	// largePush is in edits.
	largePush = 50
	maxTurns  = 8
	// Neither a router that hangs nor an endless flood may hold up the others for long.
	longestTurn, longestFlood = 500 * time.Millisecond, 2 * time.Second
	ebbPoll                   = 5 * time.Millisecond
)

// takeTurn waits for a turn, and then for any flood of events to ebb.
func (r *Reconciler) takeTurn() (end func()) {
	r.turns <- struct{}{}
	for began := time.Now(); r.config.Flooded != nil && r.config.Flooded() && r.ctx.Err() == nil && time.Since(began) < longestFlood; {
		time.Sleep(ebbPoll)
	}
	end = sync.OnceFunc(func() { <-r.turns })
	time.AfterFunc(longestTurn, end)
	return end
}

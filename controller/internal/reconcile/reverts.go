package reconcile

import (
	"errors"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Where marks cannot settle it, as on foreign routers alone, two controllers would undo each other
// for ever. So one whose push is undone in the same way again and again pauses. The newcomer pushed
// first, and so gets there first; the other's config then stands.
const (
	// revertedWithin is longer than recheck, which may be what finds it out.
	revertedWithin = 40 * time.Second
	maxReverts     = 3
	// The pause doubles each time that the push after it is undone too.
	firstPause, lastPause = 2 * time.Minute, 6 * time.Hour
)

var errReverted = errors.New("someone keeps undoing our config, so it is pushed only now and then")

// reverts follows the fate of the pushes of one config to one boot of a router.
type reverts struct {
	config *yangtree.Node
	bootID string
	// pushed is when the last push was made. It is zero once that is known to be undone.
	pushed time.Time
	// count is how many pushes in a row were undone, and pending is where.
	count   int
	pending []string

	pause       time.Duration
	pausedUntil time.Time
}

// check takes the differences that a router has now, and reports whether to leave them.
func (v *reverts) check(config *yangtree.Node, bootID string, pending []string, now time.Time) (paused bool) {
	stood := !v.pushed.IsZero() && now.Sub(v.pushed) >= revertedWithin
	gaveWay := v.pushed.IsZero() && len(pending) == 0
	if config != v.config || bootID != v.bootID || stood || gaveWay {
		*v = reverts{config: config, bootID: bootID}
	}
	if len(pending) > 0 && !v.pushed.IsZero() {
		if !slices.Equal(pending, v.pending) {
			v.count = 0
		}
		v.pushed, v.pending = time.Time{}, pending
		v.count++
		if v.count >= maxReverts {
			v.pause = min(max(2*v.pause, firstPause), lastPause)
			v.pausedUntil = now.Add(v.pause)
		}
	}
	return now.Before(v.pausedUntil)
}

// checkReverts returns errReverted while pushes are paused. They never are for a controller
// that the agents show to be the right one.
func (w *worker) checkReverts(config *yangtree.Node, pending []string) error {
	r := w.owner
	bootID := w.router.BootID()
	r.mu.Lock()
	defer r.mu.Unlock()
	rightful := r.hearsLocked(w.target.Node, bootID) || w.target.Foreign() && r.hearsAnyLocked() && !r.outrankedLocked()
	if rightful {
		w.reverts = reverts{}
	}
	paused := w.reverts.check(config, bootID, pending, time.Now())
	w.reverted = w.reverts.count >= maxReverts
	if paused {
		return errReverted
	}
	return nil
}

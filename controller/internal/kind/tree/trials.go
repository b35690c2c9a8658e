package tree

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// placeTrials has a head try its tails at full size. The packets reach them all, so by default
// every one must be an agent that knows of trials.
func (p planner) placeTrials(d *draft, out *headEntry) {
	probing := d.profile.Probing
	isStranger := func(tail Tail) bool { return !p.Node(tail.Egress).Has(bus.SizeTrials) }
	if !d.Polls || len(out.Tail) == 0 || !probing.TriesAnyTail() && slices.ContainsFunc(d.Tails, isStranger) {
		return
	}
	out.TrySize, out.SizeInterval = probing.SizeLeaves(bus.TreeTrials, d.head)
	if out.TrySize != nil {
		out.SizeGroup = d.sizeGroup()
	}
}

// sizeGroup names the tree's links, so that its head tries one of the trees that have them. Without
// links, only multicast LDP is taken to go alike for one root, since it follows the routes to that.
func (d *draft) sizeGroup() *string {
	shape := fmt.Sprintf("%q", slices.Sorted(slices.Values(d.links)))
	if d.Traced {
		if _, followsRoutes := d.fec.(lspping.MLDP); !followsRoutes {
			return nil
		}
		shape += d.fec.Address().String()
	}
	digest := sha256.Sum256([]byte(shape))
	return new(fmt.Sprintf("links-%x", digest[:8]))
}

// Measures implements paths.Measuring. A head's record of a tail has the size of the way there.
func (w *watcher) Measures(s *paths.Session) *paths.Path {
	if s.Kind != bus.MultipointClient {
		return nil
	}
	for _, p := range w.tailsOf(s) {
		if p != nil {
			return &p.Path
		}
	}
	return nil
}

package tree

import (
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// branchStatus is named as in the pathpulse-network module.
type branchStatus string

const (
	branchUp      branchStatus = "up"
	branchBroken  branchStatus = "broken"
	branchSuspect branchStatus = "suspect"
	branchCutOff  branchStatus = "cut-off"
	branchUnknown branchStatus = "unknown"
)

// countTails leaves out those that are neither up nor down.
func (t *tree) countTails() (up, down uint32) {
	for _, p := range t.tails {
		switch p.Status {
		case correlate.Up:
			up++
		case correlate.Down, correlate.BootstrapFailed:
			down++
		default:
		}
	}
	return up, down
}

// survey gives each branch its status. The tails show only which branches deliver: all blame is the incidents'.
func (t *tree) survey(branches []network.Hop, b blame) []branchStatus {
	delivers := map[string]bool{} // to the node itself, or to a tail beyond it
	for _, hop := range slices.Backward(branches) {
		if p := t.tails[hop.To]; delivers[hop.To] || p != nil && p.Status == correlate.Up {
			delivers[hop.To], delivers[hop.From] = true, true
		}
	}

	statuses, into := make([]branchStatus, len(branches)), map[string]branchStatus{}
	for i, hop := range branches {
		above := into[hop.From]
		switch {
		case delivers[hop.To]:
			statuses[i] = branchUp
		case b.certain[hop.Link]:
			statuses[i] = branchBroken
		case b.suspects[hop.Link]:
			statuses[i] = branchSuspect
		case above == branchBroken, above == branchSuspect, above == branchCutOff, b.mayDrop[hop.From]:
			statuses[i] = branchCutOff
		default:
			statuses[i] = branchUnknown
		}
		into[hop.To] = statuses[i]
	}
	return statuses
}

// suspectNodes returns the tree's routers that are suspected, in order.
func (t *tree) suspectNodes(branches []network.Hop, b blame) (nodes []string) {
	for name := range b.suspects {
		if name == t.Head || t.tails[name] != nil || slices.ContainsFunc(branches, func(hop network.Hop) bool { return hop.To == name }) {
			nodes = append(nodes, name)
		}
	}
	slices.Sort(nodes)
	return nodes
}

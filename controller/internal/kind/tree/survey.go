package tree

import (
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// branchStatus is named as in the pathpulse-network module.
type branchStatus string

const (
	branchUp      branchStatus = "up"
	branchBroken  branchStatus = "broken"
	branchCutOff  branchStatus = "cut-off"
	branchUnknown branchStatus = "unknown"
)

// tally counts tails.
type tally struct{ up, down uint32 }

// survey counts the tree's tails, and judges each branch by those beyond it.
func (t *tree) survey() (tally, []branchStatus) {
	beyond := map[string]tally{} // each node's own tail included
	for _, hop := range slices.Backward(t.Branches) {
		sum := beyond[hop.To]
		if p := t.tails[hop.To]; p != nil && p.Status == correlate.Up {
			sum.up++
		} else if p != nil && (p.Status == correlate.Down || p.Status == correlate.BootstrapFailed) {
			sum.down++
		}
		parent := beyond[hop.From]
		beyond[hop.To], beyond[hop.From] = sum, tally{parent.up + sum.up, parent.down + sum.down}
	}

	statuses, into := make([]branchStatus, len(t.Branches)), map[string]branchStatus{}
	for i, hop := range t.Branches {
		switch above, sum := into[hop.From], beyond[hop.To]; {
		case sum.up > 0:
			statuses[i] = branchUp
		case above == branchCutOff, above == branchBroken && sum.down < beyond[hop.From].down:
			statuses[i] = branchCutOff
		case sum.down > 0: // A link further down the same chain would explain as much.
			statuses[i] = branchBroken
		default:
			statuses[i] = branchUnknown
		}
		into[hop.To] = statuses[i]
	}
	return beyond[t.Head], statuses
}

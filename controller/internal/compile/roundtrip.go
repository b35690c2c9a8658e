package compile

import (
	"strconv"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// RoundTripLeaves returns count-loss, measure-delay and delay-interval for a session whose own
// packets come back. Those need nothing of the far end, so only "never" turns them off.
func (p *Profile) RoundTripLeaves() (countLoss, measureDelay *bool, milliseconds *uint32) {
	if p.Loss == model.PathpulseNetwork_Measure_never {
		countLoss = new(false)
	}
	if p.Probing.delay == model.PathpulseNetwork_Measure_never {
		return countLoss, nil, nil
	}
	if p.Probing.delayInterval != usualDelayInterval {
		milliseconds = new(uint32(p.Probing.delayInterval.Milliseconds()))
	}
	return countLoss, new(true), milliseconds
}

// LoopClaim is the claim to the name of a loop's session, which LSPs and plans both give.
func LoopClaim(node, name string) Claim { return Claim{node, "the loop " + strconv.Quote(name)} }

// Number reads a leaf of an unsigned type, which the schema has checked. It is zero if that is absent.
func Number(leaf *yangtree.Node) uint32 {
	n, _ := strconv.ParseUint(leaf.Value(), 10, 32)
	return uint32(n)
}

// readRoundTrips reads what a node's entry says of S-BFD and loops.
func readRoundTrips(r Ref, entry *yangtree.Node, node *intended.Node) error {
	node.Discriminator = Number(entry.Child("s-bfd-discriminator"))
	node.MaxLabelDepth = int(Number(entry.Child("max-label-depth")))
	if isDefault := node.MaxLabelDepth == 0 || node.MaxLabelDepth == mpls.MaxDepth; !isDefault && !node.HasAgent() {
		return r.Refuse("max-label-depth", "it limits the loops that a node's agent sends, and this node has none; give it to the node that sends them")
	}
	return nil
}

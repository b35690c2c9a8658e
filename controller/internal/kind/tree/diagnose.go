package tree

import (
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Diagnosers implements paths.Kind.
func (w *watcher) Diagnosers() []correlate.Diagnoser {
	return []correlate.Diagnoser{
		{Stage: correlate.AfterLinks, Kind: network.Tree, Diagnose: w.diagnose},
		{Stage: correlate.NeverUp, Kind: network.Tree, Diagnose: correlate.ByCause(correlate.BootstrapFault, neverJoinedCause)},
	}
}

// diagnose puts the tails that no link explains down to their head, or else to a branch.
func (w *watcher) diagnose(d *correlate.Diagnosis, tails []*correlate.Observation) []*correlate.Observation {
	failed := map[string]int{}
	for _, o := range d.Broken() {
		if o.ID.Kind != network.Tree {
			continue
		}
		failed[o.ID.Name]++
		if failed[o.ID.Name] == w.trees[o.ID.Name].Observable {
			tails = blameHead(d, o.ID.Entry(), o.Ingress, tails)
		}
	}
	blameBranches(d, d.OutsideCuts(tails))
	return nil
}

// blameHead makes one finding of a tree whose tails have all failed, with its head among the
// suspects. It returns the unexplained tails that are left.
func blameHead(d *correlate.Diagnosis, tree network.PathID, head string, unexplained []*correlate.Observation) []*correlate.Observation {
	ofTree := func(o *correlate.Observation) bool { return o.ID.Entry() == tree }
	fromElsewhere := func(o *correlate.Observation) bool { return o.Ingress != head }
	var parts []*correlate.Finding
	for _, f := range d.Findings() {
		if !slices.ContainsFunc(f.Paths, ofTree) {
			continue
		}
		if f.RouterDown() || slices.ContainsFunc(f.Paths, fromElsewhere) {
			return unexplained // That cause takes down what the head could not.
		}
		parts = append(parts, f)
	}
	if len(parts) == 0 {
		parts = []*correlate.Finding{{Kind: correlate.BranchFault}}
		d.Add(parts[0])
	}

	into := parts[0]
	others := slices.Clone(into.Suspects)
	for _, f := range parts[1:] {
		others = append(others, f.Suspects...)
		d.Merge(into, f)
	}
	slices.Sort(others)
	others = slices.DeleteFunc(slices.Compact(others), func(name string) bool { return name == head })
	into.Cause = headCause(tree.Name, head, others)
	into.Suspects = slices.Sorted(slices.Values(append(others, head)))
	return slices.DeleteFunc(unexplained, func(o *correlate.Observation) bool {
		if ofTree(o) {
			into.Paths = append(into.Paths, o)
		}
		return ofTree(o)
	})
}

func headCause(tree, head string, others []string) string {
	lost := fmt.Sprintf("No tail of %s receives traffic from its head, %s", tree, head)
	if len(others) == 0 {
		return lost + ", whose links carry other paths well; check the tree's labels there and at the next router"
	}
	return lost + ": the fault is in the head or in " + correlate.List(others, "or")
}

// blameBranches groups tails by the first hop beyond which no tail is up.
func blameBranches(d *correlate.Diagnosis, tails []*correlate.Observation) {
	alive := map[brokenBranch]bool{}
	d.Group(correlate.BranchFault, tails, func(o *correlate.Observation) correlate.Cause {
		for _, hop := range o.Hops {
			branch := brokenBranch{o.ID.Name, hop}
			if _, known := alive[branch]; !known {
				alive[branch] = feedsATail(d, o.ID.Entry(), hop)
			}
			if !alive[branch] {
				return branch
			}
		}
		return deafTransit{o.ID.Name, o.Egress}
	})
}

func feedsATail(d *correlate.Diagnosis, tree network.PathID, hop network.Hop) bool {
	for o := range d.Crossing(hop) {
		if o.ID.Entry() == tree && o.Status == correlate.Up {
			return true
		}
	}
	return false
}

// brokenBranch is a hop that does not carry a tree, though its link works.
type brokenBranch struct {
	tree string
	hop  network.Hop
}

func (c brokenBranch) Sentence() string {
	return fmt.Sprintf("Tree %s is broken from %s to %s, and link %s carries other paths well; check the label entries", c.tree, c.hop.From, c.hop.To, c.hop.Link)
}

func (c brokenBranch) Suspects() []string {
	return []string{min(c.hop.From, c.hop.To), max(c.hop.From, c.hop.To)}
}

// deafTransit is a tail that is down, though the tree passes through it to others that are up.
type deafTransit struct{ tree, node string }

func (c deafTransit) Sentence() string {
	return fmt.Sprintf("%s passes tree %s on but does not receive it; check its label entry", c.node, c.tree)
}

func (c deafTransit) Suspects() []string { return []string{c.node} }

type neverJoined struct {
	correlate.NoSuspects
	tree, head string
}

func neverJoinedCause(o *correlate.Observation) correlate.Cause {
	return neverJoined{tree: o.ID.Name, head: o.Ingress}
}

func (c neverJoined) Sentence() string {
	return fmt.Sprintf("Tails of tree %s have never heard its head %s; check the labels and the bootstrap", c.tree, c.head)
}

package tree

import (
	"fmt"
	"maps"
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
		if o.ID.Kind == network.Tree {
			failed[o.ID.Name]++
		}
	}
	heads := lostHeads{Diagnosis: d, trees: map[*correlate.Finding][]string{}, unplaced: map[string]*correlate.Finding{}}
	leaving := leavingTheirHeads(d)
	for _, name := range slices.Sorted(maps.Keys(failed)) {
		if t := w.trees[name]; t != nil && failed[name] >= t.countWatched() && !leaving[name] {
			tails = heads.blame(name, t.Head, tails)
		}
	}
	blameBranches(d, d.OutsideCuts(tails))
	return nil
}

// countWatched leaves out the tails that would not be seen to fail.
func (t *tree) countWatched() (n int) {
	for _, p := range t.tails {
		mayNotify := p.spec.Active && t.head.Node.Managed()
		if p.Status != correlate.Unreported || mayNotify {
			n++
		}
	}
	return n
}

// lostHeads makes the findings of the trees whose tails have all failed.
type lostHeads struct {
	*correlate.Diagnosis
	// trees has those that each finding has taken down whole.
	trees map[*correlate.Finding][]string
	// unplaced has, by head, the finding of those that no link explains.
	unplaced map[string]*correlate.Finding
}

// blame makes one finding of a tree's tails, with its head among the suspects. It returns the
// unexplained tails that are left.
func (d *lostHeads) blame(tree, head string, unexplained []*correlate.Observation) []*correlate.Observation {
	ofTree := func(o *correlate.Observation) bool { return o.ID.Kind == network.Tree && o.ID.Name == tree }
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
		if d.unplaced[head] == nil {
			d.unplaced[head] = &correlate.Finding{Kind: correlate.BranchFault}
			d.Add(d.unplaced[head])
		}
		parts = []*correlate.Finding{d.unplaced[head]}
	}

	into := parts[0]
	others := slices.Clone(into.Suspects)
	for _, f := range parts[1:] {
		others = append(others, f.Suspects...)
		d.trees[into] = append(d.trees[into], d.trees[f]...)
		d.Merge(into, f)
	}
	d.trees[into] = append(d.trees[into], tree)
	slices.Sort(others)
	others = slices.DeleteFunc(slices.Compact(others), func(name string) bool { return name == head })
	into.Cause = headCause(correlate.List(d.trees[into], "or"), head, others)
	into.Suspects = slices.Sorted(slices.Values(append(others, head)))
	return slices.DeleteFunc(unexplained, func(o *correlate.Observation) bool {
		if ofTree(o) {
			into.Paths = append(into.Paths, o)
		}
		return ofTree(o)
	})
}

func headCause(trees, head string, others []string) string {
	lost := fmt.Sprintf("No tail of %s receives traffic from its head, %s", trees, head)
	if len(others) == 0 {
		return lost + ", whose links carry other paths well; check the tree's labels there and at the next router"
	}
	return lost + ": the fault is in the head or in " + correlate.List(others, "or")
}

// blameBranches groups tails by the first hop beyond which no tail of their tree is up. The trees
// that are broken at the same place make one finding.
func blameBranches(d *correlate.Diagnosis, tails []*correlate.Observation) {
	type treeHop struct {
		tree string
		hop  network.Hop
	}
	alive := map[treeHop]bool{}
	placeOf := func(o *correlate.Observation) network.Hop {
		for _, hop := range o.Hops {
			key := treeHop{o.ID.Name, hop}
			if _, known := alive[key]; !known {
				alive[key] = feedsATail(d, o.ID.Entry(), hop)
			}
			if !alive[key] {
				return hop
			}
		}
		if len(o.Hops) == 0 {
			return network.Hop{From: o.Ingress}
		}
		return network.Hop{To: o.Egress}
	}
	places := placesByTraces(d, tails, placeOf)
	treesAt := map[network.Hop][]string{}
	for _, o := range tails {
		place := places[o]
		treesAt[place] = append(treesAt[place], o.ID.Name)
	}
	names := map[network.Hop]treeNames{}
	for place, trees := range treesAt {
		slices.Sort(trees)
		treesAt[place] = slices.Compact(trees)
		names[place] = nameTrees(treesAt[place])
	}
	forks := findForks(tails, places, treesAt)
	d.Group(correlate.BranchFault, tails, func(o *correlate.Observation) correlate.Cause {
		place := places[o]
		if fork, shared := forks[place]; shared {
			return fork
		}
		if place.To == "" {
			return lostOnTheWay{trees: names[place], head: place.From}
		}
		if place.Link == "" {
			return deafTransit{names[place], o.Egress}
		}
		return brokenBranch{names[place], place}
	})
}

// treeNames is one or more trees, as a sentence lists them.
type treeNames struct {
	list    string
	several bool
}

func nameTrees(names []string) treeNames {
	return treeNames{correlate.List(names, "and"), len(names) > 1}
}

// subject begins a sentence.
func (n treeNames) subject() string {
	if n.several {
		return "Trees " + n.list + " are"
	}
	return "Tree " + n.list + " is"
}

func feedsATail(d *correlate.Diagnosis, tree network.PathID, hop network.Hop) bool {
	for o := range d.Crossing(hop) {
		if o.ID.Entry() == tree && o.Status == correlate.Up {
			return true
		}
	}
	return false
}

// brokenBranch is a hop that does not carry some trees, though its link works.
type brokenBranch struct {
	trees treeNames
	hop   network.Hop
}

func (c brokenBranch) Sentence() string {
	return fmt.Sprintf("%s broken from %s to %s, and link %s carries other paths well; check the label entries", c.trees.subject(), c.hop.From, c.hop.To, c.hop.Link)
}

func (c brokenBranch) Suspects() []string {
	return []string{min(c.hop.From, c.hop.To), max(c.hop.From, c.hop.To)}
}

// deafTransit is a tail that is down, though the tree passes through it to others that are up.
type deafTransit struct {
	trees treeNames
	node  string
}

func (c deafTransit) Sentence() string {
	if c.trees.several {
		return fmt.Sprintf("%s passes trees %s on but does not receive them; check its label entries", c.node, c.trees.list)
	}
	return fmt.Sprintf("%s passes tree %s on but does not receive it; check its label entry", c.node, c.trees.list)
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

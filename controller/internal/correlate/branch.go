package correlate

import (
	"fmt"
	"slices"
)

// blameHeads makes one finding of each tree whose tails have all failed, with its
// head among the suspects. It returns the unexplained paths that are left.
func (d *diagnoser) blameHeads(unexplained []*Observation) []*Observation {
	failed := map[string]int{}
	for _, o := range d.broken {
		if failed[o.Tree]++; o.Tree != "" && failed[o.Tree] == o.TreeTails {
			unexplained = d.blameHead(o.Tree, o.Ingress, unexplained)
		}
	}
	return unexplained
}

func (d *diagnoser) blameHead(tree, head string, unexplained []*Observation) []*Observation {
	ofTree := func(o *Observation) bool { return o.Tree == tree }
	var parts []*Finding
	for _, f := range d.findings {
		if !slices.ContainsFunc(f.Paths, ofTree) {
			continue
		}
		if slices.ContainsFunc(f.Paths, func(o *Observation) bool { return o.Ingress != head }) {
			return unexplained // The link takes down what the head could not.
		}
		if f.dead {
			return unexplained
		}
		parts = append(parts, f)
	}
	if len(parts) == 0 {
		parts = []*Finding{{Kind: BranchFault}}
		d.findings = append(d.findings, parts[0])
	}

	into, suspects := parts[0], []string{}
	for _, f := range parts {
		suspects = append(suspects, f.Suspects...)
		d.absorb(into, f)
	}
	d.findings = slices.DeleteFunc(d.findings, func(f *Finding) bool { return slices.Contains(parts[1:], f) })
	slices.Sort(suspects)
	others := slices.DeleteFunc(slices.Compact(suspects), func(name string) bool { return name == head })
	into.Suspects, into.Cause = append(slices.Clone(others), head), headCause(head, others)
	slices.Sort(into.Suspects)
	return slices.DeleteFunc(unexplained, func(o *Observation) bool {
		if ofTree(o) {
			into.Paths = append(into.Paths, o)
		}
		return ofTree(o)
	})
}

func headCause(head string, others []string) string {
	if len(others) == 0 {
		return fmt.Sprintf("Every tail has lost the head %s, whose links carry other paths well; check the tree's labels there and at the next router", head)
	}
	return fmt.Sprintf("Every tail has lost the head %s: the fault is in the head or in %s", head, list(others, "or"))
}

// blameBranches groups the tails that no link explains by the branch that they
// share, and returns the other paths.
func (d *diagnoser) blameBranches(unexplained []*Observation) (others []*Observation) {
	var tails []*Observation
	for _, o := range unexplained {
		if o.Tree == "" {
			others = append(others, o)
		} else {
			tails = append(tails, o)
		}
	}
	type branch struct {
		tree string
		hop  Hop
	}
	alive := map[branch]bool{}
	d.group(BranchFault, tails, func(o *Observation) (string, []string) {
		// The fault is on the first hop beyond which no tail is up.
		i := slices.IndexFunc(o.Hops, func(hop Hop) bool {
			up, known := alive[branch{o.Tree, hop}]
			for sibling := range d.network.Crossing(hop) {
				if known || up {
					break
				}
				up = sibling.Tree == o.Tree && sibling.Status == Up
			}
			alive[branch{o.Tree, hop}] = up
			return !up
		})
		if i < 0 { // The tree passes through this tail to others, which are up.
			return fmt.Sprintf("%s passes tree %s on but does not receive it; check its label entry", o.Egress, o.Tree), []string{o.Egress}
		}
		hop := o.Hops[i]
		return fmt.Sprintf("Tree %s is broken from %s to %s, and link %s carries other paths well; check the label entries", o.Tree, hop.From, hop.To, hop.Link),
			slices.Sorted(slices.Values([]string{hop.From, hop.To}))
	})
	return others
}

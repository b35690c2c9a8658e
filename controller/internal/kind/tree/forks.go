package tree

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// brokenFork is a router that has stopped passing the same trees on by several hops at once.
type brokenFork struct {
	trees      treeNames
	node, next string
}

// findForks returns the fork of each hop that belongs to one. It is given the hop at which each tail's
// tree is broken, and the trees at each such hop, in order.
func findForks(tails []*correlate.Observation, places map[*correlate.Observation]network.Hop, treesAt map[network.Hop][]string) map[network.Hop]brokenFork {
	type entries struct{ node, trees string }
	first := map[entries]*correlate.Observation{}
	hops := map[entries][]network.Hop{}
	seen := map[network.Hop]bool{}
	for _, o := range tails {
		hop := places[o]
		if hop.Link == "" || seen[hop] {
			continue
		}
		seen[hop] = true
		key := entries{hop.From, strings.Join(treesAt[hop], "\x00")}
		if first[key] == nil {
			first[key] = o
		}
		if first[key].FailedWith(o) {
			hops[key] = append(hops[key], hop)
		}
	}

	forks := map[network.Hop]brokenFork{}
	for key, together := range hops {
		if len(together) < 2 {
			continue
		}
		var next []string
		for _, hop := range together {
			next = append(next, hop.To)
		}
		slices.Sort(next)
		fork := brokenFork{nameTrees(treesAt[together[0]]), key.node, correlate.List(next, "and")}
		for _, hop := range together {
			forks[hop] = fork
		}
	}
	return forks
}

func (c brokenFork) Sentence() string {
	return fmt.Sprintf("%s broken from %s to %s, and those links carry other paths well; check the label entries on %[2]s", c.trees.subject(), c.node, c.next)
}

func (c brokenFork) Suspects() []string { return []string{c.node} }

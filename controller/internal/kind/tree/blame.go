package tree

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// openIncident is what the trees show of an open incident that lists their tails.
type openIncident struct {
	kind     correlate.Kind
	suspects []string
	// trees has those that it lists, and lost those that it took tails from.
	trees, lost map[string]bool
}

// followIncident is told of each change to an incident, which is nil if it is forgotten.
func (w *watcher) followIncident(id string, in *correlate.Incident) {
	was, is := w.incidents[id], openIncident{}
	if in != nil && in.Closed.IsZero() {
		is.kind, is.suspects = in.Kind, in.Suspects
		is.trees, is.lost = treesAmong(in.Paths, in.ReturnLost, in.Affected, in.Unreported), treesAmong(in.Paths, in.Unreported)
	}
	w.incidents[id] = is
	if len(is.trees) == 0 {
		delete(w.incidents, id)
	}

	sameBlame := was.kind == is.kind && slices.Equal(was.suspects, is.suspects)
	for _, names := range [...]map[string]bool{was.trees, is.trees} {
		for name := range names {
			if t := w.trees[name]; t != nil && (!sameBlame || was.trees[name] != is.trees[name] || was.lost[name] != is.lost[name]) {
				w.showTreeSoon(t)
			}
		}
	}
}

func treesAmong(lists ...[]network.PathID) map[string]bool {
	trees := map[string]bool{}
	for _, paths := range lists {
		for _, path := range paths {
			if path.Kind == network.Tree {
				trees[path.Name] = true
			}
		}
	}
	return trees
}

// blame is what the open incidents say of one tree.
type blame struct {
	incidents []string
	// suspects has the links and nodes that any of them suspects, and certain those that are one's only suspect.
	suspects, certain map[string]bool
	// mayDrop has the suspects that may be dropping traffic, which a lost agent does not.
	mayDrop map[string]bool
}

func (w *watcher) blameOf(t *tree) blame {
	b := blame{suspects: map[string]bool{}, certain: map[string]bool{}, mayDrop: map[string]bool{}}
	for _, id := range slices.Sorted(maps.Keys(w.incidents)) {
		in := w.incidents[id]
		if !in.trees[t.Name] {
			continue
		}
		b.incidents = append(b.incidents, id)
		if !in.lost[t.Name] {
			continue
		}
		for _, suspect := range in.suspects {
			for _, name := range append([]string{suspect}, w.Topology.RiskGroups()[suspect]...) {
				b.suspects[name] = true
				b.certain[name] = b.certain[name] || len(in.suspects) == 1
				b.mayDrop[name] = b.mayDrop[name] || in.kind != correlate.AgentFault && in.kind != correlate.MonitorFault
			}
		}
	}
	return b
}

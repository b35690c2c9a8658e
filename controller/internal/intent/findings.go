package intent

import (
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/merge"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// SetFindings passes a change of the findings to the consumers, as it would a commit's. The
// intent keeps its revision.
func (b *Backend) SetFindings(found *intended.Findings) (err error) {
	b.datastore.BetweenCommits(func(intent *yangtree.Node) {
		var change *compile.Change
		if change, err = b.compiler.PlanWith(intent, found); err != nil {
			return
		}
		b.config.Log.Info("found a change of the topology", "nodes", len(change.Nodes), "links", len(change.Links), "paths", change.Paths())
		b.passOn(intent, change)
	})
	return err
}

// uncoveredLinks returns the found links whose entries a commit has changed. Subscribers are
// told to delete what the entry loses, or all of it, though the link is still there.
func uncoveredLinks(before, after *merge.Topology) (names []string) {
	if before.Declared == after.Declared {
		return nil
	}
	listIsGone := len(before.Declared.Links) > 0 && len(after.Declared.Links) == 0
	for name := range after.FoundAs {
		if old, had := before.Declared.Links[name]; listIsGone || had && old != after.Declared.Links[name] {
			names = append(names, name)
		}
	}
	return names
}

// announceLinks tells subscribers the state of some links again, once the commit that is under
// way has been published.
func (b *Backend) announceLinks(names []string) {
	b.datastore.BetweenCommits(func(*yangtree.Node) {
		for _, name := range names {
			at := compile.LinkRef(name).Path()
			b.datastore.Notify(at, nil, yangtree.Merge(b.consumers.Monitor.State(at).At(at), b.consumers.Survey.State().At(at)))
		}
	})
}

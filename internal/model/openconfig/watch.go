package openconfig

import (
	"context"
	"slices"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Watch translates the datastore's changes one by one, so none is merged.
type Watch struct {
	changes *datastore.Watch
	// ietf is the router's tree as of the last change, and shown its projection.
	ietf  *yangtree.Node
	shown projection
}

// Watch starts following the view's changes. Close it.
func (v *View) Watch(ctx context.Context) (*Watch, error) {
	w := &Watch{changes: v.store.Watch(allSessions), shown: projection{root: v.Schema().Empty()}}
	var err error
	if w.ietf, err = v.store.Read(ctx, allSessions, yangtree.All); err == nil {
		w.shown.advance(nil, w.ietf)
		err = w.shown.err
	}
	if err != nil {
		w.Close()
		return nil, err
	}
	return w, nil
}

// Next waits for the next change. It has no edits if the view is the same for it.
func (w *Watch) Next(ctx context.Context) (datastore.Change, error) {
	change, err := w.changes.Next(ctx)
	if err != nil {
		return change, err
	}
	edits := slices.DeleteFunc(slices.Clone(change.Edits), w.isLate)
	for i := range edits {
		// A new session's config and its state are announced apart, in either order.
		if edits[i].Op == yangtree.Replace {
			edits[i].Op = yangtree.Update
		}
	}
	ietf, err := yangtree.Apply(w.ietf, edits)
	if err != nil {
		return datastore.Change{}, err
	}
	before := w.shown.root
	w.shown.advance(w.ietf, ietf)
	if w.ietf = ietf; w.shown.err != nil {
		return datastore.Change{}, w.shown.err
	}
	return datastore.Change{Time: change.Time, Edits: yangtree.Diff(before, w.shown.root)}, nil
}

// isLate reports whether an edit is within a session that has gone, and would
// bring a part of it back.
func (w *Watch) isLate(e yangtree.Edit) bool {
	return len(e.Path) > len(allSessions) && w.ietf.At(e.Path[:len(allSessions)]) == nil
}

// OnOverflow is as datastore.Watch has it.
func (w *Watch) OnOverflow(f func()) { w.changes.OnOverflow(f) }

// Footprint returns about how much memory the Watch holds.
func (w *Watch) Footprint() int { return w.ietf.Footprint() + w.shown.root.Footprint() }

// Close ends the Watch.
func (w *Watch) Close() { w.changes.Close() }

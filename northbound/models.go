package northbound

import (
	"context"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// checkModels refuses a model in use_models that Capabilities does not list.
func (s *gnmiServer) checkModels(models []*gnmi.ModelData) error {
	if len(models) == 0 {
		return nil
	}
	have := s.modules()
	for _, model := range models {
		switch i := slices.IndexFunc(have, func(m yangtree.Module) bool { return m.Name == model.GetName() }); {
		case i < 0:
			return status.Errorf(codes.Unimplemented, "use_models: this server has no model %.80q; Capabilities lists those that it has", model.GetName())
		case model.GetVersion() != "" && model.GetVersion() != have[i].Revision:
			return status.Errorf(codes.Unimplemented, "use_models: this server has %s only in version %s", have[i].Name, have[i].Revision)
		}
	}
	return nil
}

// usingModels returns a tree that shows only what the models define, or with none
// the whole tree (gNMI §2.6).
func usingModels(t tree, models []*gnmi.ModelData) tree {
	if len(models) == 0 {
		return t
	}
	return narrowTree{t, modelNames(models)}
}

func modelNames(models []*gnmi.ModelData) (names []string) {
	for _, model := range models {
		if !slices.Contains(names, model.GetName()) {
			names = append(names, model.GetName())
		}
	}
	return names
}

type narrowTree struct {
	tree
	modules []string
}

func (t narrowTree) Read(ctx context.Context, path yangtree.Path, content yangtree.Content) (*yangtree.Node, error) {
	root, err := t.tree.Read(ctx, path, content)
	return root.Within(t.modules), err
}

func (t narrowTree) follow(ctx context.Context, paths []yangtree.Path) (changes, error) {
	all, err := t.tree.follow(ctx, paths)
	return narrowChanges{all, t}, err
}

type narrowChanges struct {
	changes
	of narrowTree
}

func (c narrowChanges) Next(ctx context.Context) (datastore.Change, error) {
	change, err := c.changes.Next(ctx)
	var edits []yangtree.Edit // Other subscribers share the change's own.
	for _, e := range change.Edits {
		if !c.of.Schema().Within(c.of.modules, e.Path) {
			continue
		}
		// A leaf that now has another module's identity has gone from view.
		wasLeaf := e.Value.IsLeaf()
		if e.Value = e.Value.Within(c.of.modules); wasLeaf && e.Value == nil {
			e.Op = yangtree.Delete
		}
		edits = append(edits, e)
	}
	change.Edits, change.Shared = edits, false
	return change, err
}

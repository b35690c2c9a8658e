package southbound

import (
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var (
	chainsPath = yangtree.Path{{Name: "key-chains"}, {Name: "key-chain"}}
	// filled are the containers of the instance that a controller fills.
	filled = []yangtree.Path{instancePath().Child("bfd").Child("mpls"), instancePath().Child("bfd").Child("vccv")}
)

func instancePath() yangtree.Path {
	return yangtree.Path{{Name: "routing"}, {Name: "control-plane-protocols"}}.
		Child("control-plane-protocol", "type", "bfdv1", "name", schema.ControllerInstance)
}

// difference returns the edits that turn our part of have into want. Each one is
// of a whole list entry or container, and none reaches above what we own.
func difference(have, want *yangtree.Node) []yangtree.Edit {
	edits := changedChains(have, want)
	instance := instancePath()
	switch had, wanted := have.At(instance), want.At(instance); {
	case had == nil && wanted == nil:
	case wanted == nil:
		edits = append(edits, yangtree.Edit{Op: yangtree.Delete, Path: instance})
	case had != nil && !yangtree.Equal(besideFilled(have), besideFilled(want)):
		// Someone else has put something in our instance.
		edits = append(edits, yangtree.Edit{Op: yangtree.Replace, Path: instance, Value: wanted})
	default:
		for _, at := range filled {
			parts := slices.Concat(have.At(at).Names(), want.At(at).Names())
			for _, part := range slices.Compact(slices.Sorted(slices.Values(parts))) {
				edits = append(edits, changedPart(at.Child(part), have, want)...)
			}
		}
	}
	return edits
}

// fewestEdits is difference, but has one edit for an instance that is new. An entry's path
// is as long as the entry, and far dearer to encode.
func fewestEdits(have, want *yangtree.Node) []yangtree.Edit {
	instance := instancePath()
	if have.At(instance) != nil || want.At(instance) == nil {
		return difference(have, want)
	}
	whole := yangtree.Edit{Op: yangtree.Replace, Path: instance, Value: want.At(instance)}
	return append(changedChains(have, want), whole)
}

func changedPart(at yangtree.Path, have, want *yangtree.Node) []yangtree.Edit {
	switch had, wanted := have.At(at), want.At(at); {
	case had.IsList() || wanted.IsList():
		return changedEntries(at, have, want)
	case yangtree.Equal(had, wanted):
		return nil
	case wanted == nil:
		return []yangtree.Edit{{Op: yangtree.Delete, Path: at}}
	default:
		return []yangtree.Edit{{Op: yangtree.Replace, Path: at, Value: wanted}}
	}
}

// changedEntries returns an edit for each entry of a list that differs.
func changedEntries(list yangtree.Path, have, want *yangtree.Node) []yangtree.Edit {
	var edits []yangtree.Edit
	parent := list[:len(list)-1]
	for had, wanted := range yangtree.ChangedEntries(have.At(list), want.At(list)) {
		if wanted == nil {
			edits = append(edits, yangtree.Edit{Op: yangtree.Delete, Path: had.PathIn(parent)})
		} else {
			edits = append(edits, yangtree.Edit{Op: yangtree.Replace, Path: wanted.PathIn(parent), Value: wanted})
		}
	}
	return edits
}

// changedChains returns an edit for each of our key chains that differs.
func changedChains(have, want *yangtree.Node) []yangtree.Edit {
	return slices.DeleteFunc(changedEntries(chainsPath, have, want), func(e yangtree.Edit) bool {
		return !strings.HasPrefix(e.Path[len(e.Path)-1].Keys["name"], schema.ControllerPrefix)
	})
}

// besideFilled returns the instance without the parts that a controller fills.
func besideFilled(root *yangtree.Node) *yangtree.Node {
	for _, at := range filled {
		if without, err := root.Put(at, nil); err == nil {
			root = without
		}
	}
	return root.At(instancePath())
}

func onlyReplacesKeys(edits []yangtree.Edit) bool {
	return !slices.ContainsFunc(edits, func(e yangtree.Edit) bool {
		return e.Op != yangtree.Replace || e.Path[0].Name != chainsPath[0].Name
	})
}

package compile

import (
	"encoding/json"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// fields is a container of a router's config in the making. The network and router
// models share groupings, whose generated structs differ only in name, so what
// they share is carried over as it is rather than field by field.
type fields map[string]any

// object returns the children of a container: those named, or else all.
func object(n *yangtree.Node, names ...string) fields {
	if len(names) == 0 {
		var all map[string]json.RawMessage
		_ = json.Unmarshal(n.JSON(false), &all) // It is an object, or null.
		names = slices.Collect(maps.Keys(all))
	}
	out := fields{}
	for _, name := range names {
		if child := n.Child(name); child != nil {
			out[name] = json.RawMessage(child.JSON(false))
		}
	}
	return out
}

// set adds a field, unless its value is zero.
func set[T comparable](f fields, name string, value T) {
	var zero T
	if value != zero {
		f[name] = value
	}
}

// at checks the fields against the router model, at a path.
func (f fields) at(path yangtree.Path) (*yangtree.Node, error) {
	data, err := json.Marshal(f)
	if err != nil {
		return nil, err
	}
	return schema.Router().ParseJSON(path, data)
}

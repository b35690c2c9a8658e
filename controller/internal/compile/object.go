package compile

import (
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// fields is a container of a router's config in the making. The network and router
// models share groupings, whose generated structs differ only in name, so what
// they share is carried over as it is rather than field by field.
type fields = yangtree.Fields

// object returns the children of a container: those named, or else all.
func object(n *yangtree.Node, names ...string) fields {
	if len(names) == 0 {
		names = n.Names()
	}
	return carry(fields{}, n, names...)
}

// carry adds the named children of a container to f.
func carry(f fields, n *yangtree.Node, names ...string) fields {
	for _, name := range names {
		if child := n.Child(name); child != nil {
			f[name] = child.Plain()
		}
	}
	return f
}

// set adds a field, unless its value is zero.
func set[T comparable](f fields, name string, value T) {
	var zero T
	if value != zero {
		f[name] = value
	}
}

// routerEntry checks fields against the router model, at a path.
func routerEntry(at yangtree.Path, f fields) (*yangtree.Node, error) {
	return schema.Router().Make(at, f)
}

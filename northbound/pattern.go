package northbound

import (
	"iter"
	"slices"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// pattern is a path that a client asked for, which may have wildcards. In the
// exact paths that it is compared with, a key of "*" is only a name.
type pattern yangtree.Path

// covers reports whether an exact path is at or beneath something that p matches.
func (p pattern) covers(path yangtree.Path) bool {
	switch {
	case len(p) == 0:
		return true
	case isBeneath(p[0]):
		return p[1:].covers(path) || len(path) > 0 && p.covers(path[1:])
	}
	return len(path) > 0 && matches(p[0], path[0]) && p[1:].covers(path[1:])
}

// passes reports whether p may match something beneath an exact path.
func (p pattern) passes(path yangtree.Path) bool {
	if len(p) == 0 {
		return false
	}
	return len(path) == 0 || isBeneath(p[0]) || matches(p[0], path[0]) && p[1:].passes(path[1:])
}

// find yields the highest nodes of a root that p matches, so that nothing comes
// twice.
func (p pattern) find(root *yangtree.Node) iter.Seq2[yangtree.Path, *yangtree.Node] {
	return func(yield func(yangtree.Path, *yangtree.Node) bool) {
		for at, n := range root.Select(yangtree.Path(p)) {
			if nested := len(at) > 0 && p.covers(at[:len(at)-1]); !nested && !yield(at, n) {
				return
			}
		}
	}
}

func anyCovers(patterns []pattern, path yangtree.Path) bool {
	return slices.ContainsFunc(patterns, func(p pattern) bool { return p.covers(path) })
}

func matches(want, elem yangtree.Elem) bool {
	for key, value := range elem.Keys {
		if wanted, given := want.Keys[key]; given && wanted != value && wanted != yangtree.Any {
			return false
		}
	}
	return want.Name == elem.Name || want.Name == yangtree.Any
}

func isBeneath(elem yangtree.Elem) bool { return elem.Name == yangtree.Beneath }

func hasElem(path yangtree.Path, name string) bool {
	return slices.ContainsFunc(path, func(elem yangtree.Elem) bool { return elem.Name == name })
}

// Package gnmiwire converts between YANG trees and gNMI's messages, in the one
// way that our servers and our clients share.
package gnmiwire

import (
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// EncodePath returns a path's message, which shares its keys.
func EncodePath(p yangtree.Path) *gnmi.Path {
	elems := make([]*gnmi.PathElem, len(p))
	for i, elem := range p {
		elems[i] = &gnmi.PathElem{Name: elem.Name, Key: elem.Keys}
	}
	return &gnmi.Path{Elem: elems}
}

// DecodePath joins a prefix and a path, unchecked. Either may be nil.
func DecodePath(prefix, path *gnmi.Path) yangtree.Path {
	p := make(yangtree.Path, 0, len(prefix.GetElem())+len(path.GetElem()))
	for _, part := range []*gnmi.Path{prefix, path} {
		for _, elem := range part.GetElem() {
			p = append(p, yangtree.Elem{Name: elem.GetName(), Keys: elem.GetKey()})
		}
	}
	return p
}

// EscapeKey makes a key safe for the path of a delete. gNMI has no way to tell
// the name "*" from the wildcard, so ours is to put a backslash before it, and
// one more before any name that looks like the result.
func EscapeKey(value string) string {
	if isStarred(value) {
		return `\` + value
	}
	return value
}

// UnescapeKey undoes EscapeKey.
func UnescapeKey(value string) string {
	if isStarred(value) {
		return strings.TrimPrefix(value, `\`)
	}
	return value
}

func isStarred(value string) bool { return strings.TrimLeft(value, `\`) == yangtree.Any }

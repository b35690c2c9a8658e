package compile

import (
	"cmp"
	"fmt"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// The lists of /network that belong to no kind.
const (
	nodeList    = "nodes"
	linkList    = "links"
	riskList    = "risk-groups"
	chainList   = "key-chains"
	profileList = "profiles"
	webhookList = "webhooks"
)

// carrierList has the entries that others may ride on.
const carrierList = "lsps"

// Ref names an entry of a list of /network.
type Ref struct{ List, Name string }

// NodeRef names a node.
func NodeRef(name string) Ref { return Ref{nodeList, name} }

// LinkRef names a link.
func LinkRef(name string) Ref { return Ref{linkList, name} }

// Path returns the entry's path in the intent.
func (r Ref) Path() yangtree.Path {
	return yangtree.Path{{Name: "network"}}.Child(r.List, "name", r.Name)
}

// Refuse returns an error about the entry, or about a leaf at a path within it.
func (r Ref) Refuse(within, format string, args ...any) error {
	return yangtree.Errorf(append(r.Path(), yangtree.MustPath("/"+within)...), format, args...)
}

func (r Ref) compare(other Ref) int {
	return cmp.Or(cmp.Compare(r.List, other.List), cmp.Compare(r.Name, other.Name))
}

// Undefined says that the intent lacks an entry which another names.
func Undefined(what, name string) string { return fmt.Sprintf("%s %q is not defined", what, name) }

package network

import (
	"cmp"
	"iter"
	"strings"
)

// Kind is a kind of path. A package that adds one declares its own constant.
type Kind string

// The kinds that published incidents have lists for.
const (
	LSP        Kind = "lsp"
	Pseudowire Kind = "pseudowire"
	Tree       Kind = "tree"
)

// OwnSession is the kind of a link's own session. It carries no traffic, so no incident lists it.
const OwnSession Kind = "link"

// PlannedLoop is the kind of a loop that watches links. It carries no traffic either.
const PlannedLoop Kind = "loop"

// CarriesTraffic is false for the kinds that only watch links.
func (k Kind) CarriesTraffic() bool { return k != OwnSession && k != PlannedLoop }

// Noun returns what people call a path of the kind.
func (k Kind) Noun() string {
	if k == LSP {
		return "LSP"
	}
	return string(k)
}

// PathID identifies a monitored path.
type PathID struct {
	Kind Kind
	// Name is that of an entry of the intent, or else a MemberName.
	Name string
	// Tail is the node that the path leads to, if its entry is multipoint.
	Tail string
}

// LSPID identifies an LSP, or one of its equal-cost paths.
func LSPID(name string) PathID { return PathID{Kind: LSP, Name: name} }

// PseudowireID identifies a pseudowire.
func PseudowireID(name string) PathID { return PathID{Kind: Pseudowire, Name: name} }

// LinkID identifies a link's own session.
func LinkID(name string) PathID { return PathID{Kind: OwnSession, Name: name} }

// TailID identifies the path from a tree's head to one of its tails.
func TailID(tree, node string) PathID { return PathID{Kind: Tree, Name: tree, Tail: node} }

// Entry returns the id without its tail, which all paths of one multipoint entry share.
func (id PathID) Entry() PathID { return PathID{Kind: id.Kind, Name: id.Name} }

// String returns the id for people: an LSP's name, or such as "tree tv pe2".
func (id PathID) String() string { return id.join(" ") }

// separator parts the stored form of an id. It is in no name, since YANG's strings cannot hold it.
const separator = "\x1f"

func (id PathID) join(between string) string {
	switch {
	case id.Kind == LSP:
		return id.Name
	case id.Tail == "":
		return string(id.Kind) + between + id.Name
	}
	return string(id.Kind) + between + id.Name + between + id.Tail
}

// MarshalText returns the form that stored incidents have.
func (id PathID) MarshalText() ([]byte, error) { return []byte(id.join(separator)), nil }

// UnmarshalText reads what MarshalText writes.
func (id *PathID) UnmarshalText(text []byte) error {
	kind, rest, found := strings.Cut(string(text), separator)
	if !found {
		*id = LSPID(string(text))
		return nil
	}
	name, tail, _ := strings.Cut(rest, separator)
	*id = PathID{Kind: Kind(kind), Name: name, Tail: tail}
	return nil
}

// Compare orders ids as their stored forms are ordered, since stored lists of them are sorted.
func (id PathID) Compare(other PathID) int {
	if id.Kind == other.Kind {
		return cmp.Or(strings.Compare(id.Name, other.Name), strings.Compare(id.Tail, other.Tail))
	}
	return strings.Compare(id.join(separator), other.join(separator))
}

// memberMark stands between an LSP's name and what tells one of its paths from the others.
const memberMark = "@"

// MemberName returns the name of a further path of an LSP, given what selects it: the number
// of a next hop, or the address or entropy label that steers packets onto it.
func MemberName(lsp, selector string) string { return lsp + memberMark + selector }

// MemberOf yields each LSP and selector that a name could be the MemberName of, the longest LSP
// first. An LSP's own name may have the mark too, so only the caller can tell which is meant.
func MemberOf(name string) iter.Seq2[string, string] {
	return func(yield func(lsp, selector string) bool) {
		for i := strings.LastIndex(name, memberMark); i > 0; i = strings.LastIndex(name[:i], memberMark) {
			if !yield(name[:i], name[i+len(memberMark):]) {
				return
			}
		}
	}
}

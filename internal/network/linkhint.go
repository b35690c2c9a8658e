package network

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// LinkHint is yangtree.Hint for a name that may be a link's, or one of some others. A name that is
// made of two nodes, in either order, gets the links between them, however those are spelt.
func LinkHint(typed string, links []Link, others ...string) string {
	meant := linksNamedByEnds(typed, links)
	if len(meant) == 0 {
		names := slices.Clone(others)
		for _, l := range links {
			names = append(names, l.Name)
		}
		slices.Sort(names)
		return yangtree.Hint(typed, names)
	}
	slices.Sort(meant)
	for i, name := range meant {
		meant[i] = strconv.Quote(name)
	}
	return fmt.Sprintf("; did you mean %s?", strings.Join(meant, " or "))
}

// linksNamedByEnds returns the links that fit a name best, if it starts with their two nodes.
func linksNamedByEnds(typed string, links []Link) []string {
	var exact, sameNodes []string
	for _, l := range links {
		for _, ends := range [...]string{l.A.Node + "-" + l.Z.Node, l.Z.Node + "-" + l.A.Node} {
			detail, hasDetail := strings.CutPrefix(typed, ends+"-")
			switch {
			case typed == ends, hasDetail && l.hasDetail(detail):
				exact = append(exact, l.Name)
			case hasDetail:
				sameNodes = append(sameNodes, l.Name)
			}
		}
	}
	if len(exact) > 0 {
		return exact
	}
	return sameNodes
}

// hasDetail reports whether the end of a name tells the link from others between the same nodes.
// After swapped nodes it may well be the interface at the other end.
func (l Link) hasDetail(detail string) bool {
	if detail == "" {
		return false
	}
	return strings.HasSuffix(l.Name, "-"+detail) || detail == l.A.Interface || detail == l.Z.Interface
}

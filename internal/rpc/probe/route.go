package probe

import (
	"net/netip"
	"slices"
	"strings"
)

// Hop is a router on a path, and the interface that the path enters it by.
// Either may be unknown.
type Hop struct{ Router, Interface netip.Addr }

// Route is the hops of a path, as the route leaf of pathpulse-sessions has them.
type Route []Hop

func (r Route) String() string {
	words := make([]string, len(r))
	for i, hop := range r {
		if words[i] = "*"; hop.Router.IsValid() {
			words[i] = hop.Router.String()
		}
		if hop.Interface.IsValid() {
			words[i] += "," + hop.Interface.String()
		}
	}
	return strings.Join(words, " ")
}

// ParseRoute reads what String writes. What is no address is unknown.
func ParseRoute(text string) (r Route) {
	for word := range strings.FieldsSeq(text) {
		router, iface, _ := strings.Cut(word, ",")
		var hop Hop
		hop.Router, _ = netip.ParseAddr(router)
		hop.Interface, _ = netip.ParseAddr(iface)
		r = append(r, hop)
	}
	return r
}

// Continues reports whether r begins with other's hops, and goes further.
func (r Route) Continues(other Route) bool {
	return len(r) > len(other) && slices.Equal(r[:len(other)], other)
}

// Fits reports whether other could be r, with some hops silent. The egress may be
// one of those, and then answer for a later hop.
func (r Route) Fits(other Route) bool {
	for n := len(other); n > len(r) && n > 1 && other[n-2] == (Hop{}); n-- {
		other = append(other[:n-2:n-2], other[n-1])
	}
	return slices.EqualFunc(r, other, func(known, heard Hop) bool { return heard == known || heard == Hop{} })
}

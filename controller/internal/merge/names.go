package merge

import (
	"iter"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pathpulse/pathpulse/internal/network"
)

// maxName is the length of the longest name that the models allow.
const maxName = 128

// FreeName returns a name that is not taken: the wanted one if possible, or else that with a number.
func FreeName(wanted string, taken func(string) bool) string {
	letters := []rune(wanted)
	for n, suffix := 2, ""; ; n++ {
		name := string(letters[:min(len(letters), maxName-len(suffix))]) + suffix
		if !taken(name) {
			return name
		}
		suffix = "-" + strconv.Itoa(n)
	}
}

// LinkNames returns the names of the links that are in force, in order.
func (t *Topology) LinkNames() []string { return slices.Sorted(maps.Keys(t.Links)) }

// LinkHint suggests the link in force that a mistyped name stands for. It reads on from an error.
func (t *Topology) LinkHint(typed string) string {
	return network.LinkHint(typed, slices.Collect(maps.Values(t.Links)))
}

// KnowsLink reports whether a link of that name is declared, or was found and perhaps retired.
func (t *Topology) KnowsLink(name string) bool {
	_, inForce := t.Links[name]
	_, found := t.Findings.Links[name]
	entry := t.Declared.Links[name]
	return inForce || entry.HasEnds() || found && entry.Retired
}

// MayYetFind reports whether a link could get a name once more agents have been heard. Such a
// name starts with those of the link's two nodes.
func (t *Topology) MayYetFind(name string) bool {
	for a, rest := range splits(name) {
		for z := range splits(rest + "-") {
			if a != z && t.mayYetJoin(a, z) {
				return true
			}
		}
	}
	return false
}

func (t *Topology) mayYetJoin(a, z string) bool {
	for _, name := range [...]string{a, z} {
		if _, err := netip.ParseAddr(name); err != nil && !t.Declared.HasNode(name) {
			return false
		}
	}
	unheard := func(name string) bool { return t.Declared.Nodes[name].HasAgent && !t.Heard(name) }
	if t.Declared.Nodes[a].HasAgent || t.Declared.Nodes[z].HasAgent {
		return unheard(a) || unheard(z)
	}
	// Any agent's trace may reveal a link between two routers that have none.
	return slices.ContainsFunc(slices.Collect(maps.Keys(t.Declared.Nodes)), unheard)
}

// splits yields what comes before and after each hyphen of a name.
func splits(name string) iter.Seq2[string, string] {
	return func(yield func(before, after string) bool) {
		for i := range name {
			if after, ok := strings.CutPrefix(name[i:], "-"); ok && !yield(name[:i], after) {
				return
			}
		}
	}
}

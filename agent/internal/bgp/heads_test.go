package bgp

import (
	"net/netip"
	"slices"
	"testing"
)

func TestHeadsReportOnlyChangesAndKeepNothing(t *testing.T) {
	var got [][]Attribute
	h := newHeads(func(_ netip.Prefix, heads []Attribute) { got = append(got, heads) })
	prefix := netip.MustParsePrefix("198.51.100.0/24")
	a, b := netip.MustParseAddr("192.0.2.10"), netip.MustParseAddr("192.0.2.11")

	h.remove(prefix, a)
	h.set(prefix, a, head4)
	h.set(prefix, b, head4)
	h.set(prefix, a, head6)
	h.removeNeighbor(b)
	h.remove(prefix, a)

	if want := [][]Attribute{{head4}, {head4, head6}, {head6}, nil}; !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("got %v, want %v", got, want)
	}
	if len(h.routes) != 0 {
		t.Errorf("still holds %v", h.routes)
	}
}

package network_test

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/network"
)

func TestLinksBetweenLeavesOutDeadEndsAndSideRings(t *testing.T) {
	topology := network.NewTopology()
	for name := range strings.FieldsSeq("a-b b-c b-d c-e d-e e-f c-x x-y y-c f-g p-q") {
		a, z, _ := strings.Cut(name, "-")
		topology.SetLink(network.Link{Name: name, A: network.End{Node: a}, Z: network.End{Node: z}})
	}
	for _, c := range [][3]string{
		{"a", "f", "a-b b-c b-d c-e d-e e-f"},
		{"a", "b", "a-b"},
		{"b", "c", "b-c b-d c-e d-e"},
		{"x", "y", "c-x x-y y-c"},
		{"a", "p", ""},
		{"a", "a", ""},
	} {
		if got := strings.Join(topology.LinksBetween(c[0], c[1]), " "); got != c[2] {
			t.Errorf("between %s and %s: got %q, want %q", c[0], c[1], got, c[2])
		}
	}
}

package configfile

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
)

func TestTheDigestFollowsTheMeaning(t *testing.T) {
	const intent = `network:
  nodes: [{name: a, maintenance: {until: "2030-01-01T22:00:00Z"}}, {name: b}]
  profiles: [{name: p, interval: 1s}]
  lsps: [{name: l, hops: [x, y]}]
`
	digest := func(from, to string) string {
		doc, err := schema.Network().ParseFile("f", []byte(strings.Replace(intent, from, to, 1)))
		if err != nil {
			t.Fatal(err)
		}
		return Digest(doc.Root)
	}
	// Digests are stored, so a release that changes them takes every start-up file for a new one.
	const stored = "864d7a81ba028a5c4b3308b9d8139a9687df18f8919757b25e06fe728fbb3899"
	for _, c := range []struct {
		old, new string
		same     bool
	}{
		{"", "", true},
		{"network:", "# A note.\nnetwork:", true},
		{"name: p, interval: 1s", "interval: 1000 ms, multiplier: 3, name: p", true},
		{"22:00:00Z", "23:00:00+01:00", true},
		{"1s", "1m", false},
		{"22:00:00Z", "22:00:00+01:00", false},
		{"[x, y]", "[y, x]", false},
		{"{name: b}", "{name: b, maintenance: {}}", false},
		{"{name: b}", "{name: b, description: ''}", false},
	} {
		if got := digest(c.old, c.new); (got == stored) != c.same {
			t.Errorf("with %q it is %s", c.new, got)
		}
	}
}

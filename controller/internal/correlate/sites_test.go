package correlate

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/network"
)

func numbered(prefix string, n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprintf("%s%03d", prefix, i+1))
	}
	return names
}

// fate is some sites that each lost some channels, of so many.
type fate struct {
	sites, lost []string
	of          int
}

func TestIncidentsSpeakBySite(t *testing.T) {
	words := strings.Fields
	twenty := numbered("ch", 20)
	for _, c := range []struct {
		verb  string
		fates []fate
		want  string
	}{
		{"down", []fate{{words("w1 w2 w3"), twenty, 20}}, "w1, w2 and w3 lost all 20 channels"},
		{"down", []fate{{words("w1"), words("a b c"), 20}}, "w1 lost 3 of its 20 channels: a, b and c"},
		{"down", []fate{{words("w1 w2"), words("tv"), 20}}, "w1 and w2 lost 1 of their 20 channels: tv"},
		{"down", []fate{{words("w1 w2"), words("tv"), 1}}, "w1 and w2 lost channel tv"},
		{"down", []fate{{words("w1"), words("radio tv"), 2}}, "w1 lost both channels: radio and tv"},
		{"down", []fate{{words("w1"), words("radio tv"), 2}, {words("w3"), words("tv"), 1}}, "w1 and w3 lost all their channels (1 to 2 each)"},
		{"down", []fate{{words("w1"), words("radio"), 1}, {words("w3"), words("tv"), 1}}, "w1 and w3 lost all their channels"},
		{"down", []fate{{words("w1"), words("a b"), 5}, {words("w3"), words("a b"), 9}}, "w1 and w3 lost 2 channels: a and b"},
		{"down", []fate{{words("e1"), twenty[:7], 20}, {words("w1"), twenty, 20}},
			"w1 lost all 20 channels. e1 lost 7 of its 20 channels: ch001, ch002, ch003 and 4 more"},
		{"down", []fate{{numbered("s", 300), twenty, 20}}, "300 sites (s001, s002, s003 and 297 more) lost all 20 channels"},
		{"down", []fate{{words("v"), words("a"), 0}, {words("w"), words("b"), 0}, {words("x"), words("c"), 0}, {words("y"), words("d"), 0}, {words("z"), words("a b"), 0}},
			"z lost 2 channels: a and b. v lost channel a. w lost channel b. 2 more sites lost some channels"},
		{"unmonitored", []fate{{words("w1 w2"), twenty, 20}}, "All 20 channels unmonitored at w1 and w2"},
		{"not set up", []fate{{words("w1"), words("tv"), 1}}, "Channel tv not set up at w1"},
		{"misforwarded", []fate{{words("w1"), words("a b"), 20}}, "2 of 20 channels misforwarded at w1: a and b"},
	} {
		var paths []network.PathID
		totals := map[string]int{}
		for _, f := range c.fates {
			for _, site := range f.sites {
				totals[site] = f.of
				for _, channel := range f.lost {
					paths = append(paths, network.TailID(channel, site))
				}
			}
		}
		slices.SortFunc(paths, network.PathID.Compare)
		if got := strings.Join(describeImpact(paths, totals, c.verb), ". "); got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}

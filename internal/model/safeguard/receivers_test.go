package safeguard

import (
	"strings"
	"testing"
)

func TestRemovingSharedReceiversIsJudgedByTheirTails(t *testing.T) {
	intent := func(tails, tree string) string {
		return "network: {receiver-groups: [{name: sites, tails: " + tails + "}], trees: " + entries("{name: ch#, head: h, "+tree+"}", 1, 4) + "}"
	}
	sites := func(n int) string { return entries("{node: s#}", 1, n) }
	const shared = "receivers: [sites]"
	before := parse(t, intent(sites(10), shared)).Root
	for after, want := range map[string]string{
		intent(sites(11), shared):              "",
		intent(sites(5), shared):               "",
		intent(sites(4), shared):               `24 of 40 monitored paths: tail "ch1 at s10", tail "ch1 at s5"`,
		intent("[]", shared):                   `all 4 monitored paths: tree "ch1"`,
		intent("[{node: h}]", shared):          `all 4 monitored paths: tree "ch1"`,
		intent(sites(10), "labels: 16"):        `all 4 monitored paths: tree "ch1"`,
		intent(sites(10), "tails: "+sites(1)):  "36 of 40 monitored paths",
		intent(sites(10), "tails: "+sites(10)): "",
	} {
		got := ""
		if r := MassRemoval(before, parse(t, after).Root); r != nil {
			got = r.String()
		}
		if !strings.HasPrefix(got, want) || want == "" && got != "" {
			t.Errorf("%s\nremoves %q, want %q", after, got, want)
		}
	}
}

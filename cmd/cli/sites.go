package cli

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// lostChannels returns the trees that an incident took from each site.
func lostChannels(incident *yangtree.Node) map[string][]string {
	channels := map[string][]string{}
	for tree := range incident.Child("trees").Entries() {
		for _, site := range tree.Child("tails").Values() {
			channels[site] = append(channels[site], leaf(tree, "name"))
		}
	}
	return channels
}

// siteImpact has an item for each site that an incident took channels from.
func siteImpact(incident *yangtree.Node) (items []string) {
	channels := lostChannels(incident)
	for _, site := range slices.Sorted(maps.Keys(channels)) {
		what := channels[site][0]
		if n := len(channels[site]); n > 1 {
			what = render.Counted(n, "channel")
		}
		items = append(items, what+" at "+site)
	}
	return items
}

// siteFields names all the sites and channels of an incident, for render.Fields.
func siteFields(incident *yangtree.Node) (pairs []string) {
	for _, g := range groupByChannels(lostChannels(incident)) {
		sites := strings.Join(g.sites, ", ")
		if len(g.channels) == 1 {
			pairs = append(pairs, "Tails of "+g.channels[0], sites)
		} else {
			pairs = append(pairs, fmt.Sprintf("Tails of %d trees", len(g.channels)), sites, "  Those trees", strings.Join(g.channels, ", "))
		}
	}
	return pairs
}

// siteGroup is some sites, and the channels that something is true of at each.
type siteGroup struct{ sites, channels []string }

// groupByChannels puts together the sites that have the same list of channels.
func groupByChannels(channels map[string][]string) (groups []*siteGroup) {
	alike := map[string]*siteGroup{}
	for _, site := range slices.Sorted(maps.Keys(channels)) {
		key := strings.Join(channels[site], "\x00")
		if alike[key] == nil {
			alike[key] = &siteGroup{channels: channels[site]}
			groups = append(groups, alike[key])
		}
		alike[key].sites = append(alike[key].sites, site)
	}
	return groups
}

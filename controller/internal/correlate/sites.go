package correlate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/network"
)

// An incident tells of its tails by site. A site is a router that is a tail, and its channels are the trees that it receives.

// channelsBySite returns the trees of each tail among some paths, in the order of the paths.
func channelsBySite(paths []network.PathID) map[string][]string {
	channels := map[string][]string{}
	for _, id := range paths {
		if id.Tail != "" {
			channels[id.Tail] = append(channels[id.Tail], id.Name)
		}
	}
	return channels
}

// countChannels returns how many channels each site among some paths has. Those paths count
// even if they have left the intent since.
func countChannels(n Evidence, paths []network.PathID) map[string]int {
	var totals map[string]int
	for site, lost := range channelsBySite(paths) {
		all := map[string]bool{}
		for _, name := range lost {
			all[name] = true
		}
		for o := range n.EndingAt(site) {
			if o.ID.Tail == site {
				all[o.ID.Name] = true
			}
		}
		if totals == nil {
			totals = map[string]int{}
		}
		totals[site] = len(all)
	}
	return totals
}

// joinChannels returns the counts of two incidents. It changes neither, since they have been reported.
func joinChannels(earlier, later map[string]int) map[string]int {
	if len(earlier) == 0 {
		return later
	}
	joined := maps.Clone(earlier)
	maps.Copy(joined, later)
	return joined
}

// siteLoss is some sites that fare alike.
type siteLoss struct {
	sites []string
	// whole says that each has lost all that it receives.
	whole bool
	// channels is what each has lost. It is nil if that differs between them.
	channels []string
	// total is how many channels each has. It is zero if that differs, or is not known.
	total int
	// tails counts what they have lost between them, and least and most what one of them has.
	tails, least, most int
}

// groupSites puts together the sites that lost everything, and those that lost the same channels. The worst come first.
func groupSites(paths []network.PathID, totals map[string]int) []*siteLoss {
	bySite := channelsBySite(paths)
	groups := map[string]*siteLoss{} // by their channels, or "" for everything
	var ordered []*siteLoss
	for _, site := range slices.Sorted(maps.Keys(bySite)) {
		lost, total := bySite[site], totals[site]
		if total < len(lost) {
			total = 0
		}
		key := ""
		if total != len(lost) {
			key = strings.Join(lost, "\x00")
		}
		g := groups[key]
		if g == nil {
			g = &siteLoss{whole: key == "", channels: lost, total: total, least: len(lost)}
			groups[key] = g
			ordered = append(ordered, g)
		}
		g.sites = append(g.sites, site)
		g.tails += len(lost)
		g.least, g.most = min(g.least, len(lost)), max(g.most, len(lost))
		if g.total != total {
			g.total = 0
		}
		if !slices.Equal(g.channels, lost) {
			g.channels = nil
		}
	}
	slices.SortStableFunc(ordered, func(a, b *siteLoss) int {
		switch {
		case a.whole:
			return -1
		case b.whole:
			return 1
		}
		return cmp.Compare(b.tails, a.tails)
	})
	return ordered
}

// describeSites returns a sentence for each of the first few groups of sites, and one for the rest.
// Totals has the number of each site's channels, where that is known.
func describeSites(paths []network.PathID, totals map[string]int, verb string) (sentences []string) {
	groups := groupSites(paths, totals)
	shown := len(groups)
	if shown > namesShown+1 {
		shown = namesShown
	}
	for _, g := range groups[:shown] {
		amount, names := g.describeChannels(verb)
		sentences = append(sentences, siteSentence(g.describeSites(), amount, verb)+names)
	}
	rest := 0
	for _, g := range groups[shown:] {
		rest += len(g.sites)
	}
	if rest > 0 {
		sentences = append(sentences, siteSentence(count(rest, "more site"), "some channels", verb))
	}
	return sentences
}

// With these verbs the sites are the subject of the sentence.
const (
	lostVerb      = "down"
	maybeLostVerb = "may have lost"
)

func siteSentence(sites, channels, verb string) string {
	switch verb {
	case lostVerb:
		return sites + " lost " + channels
	case maybeLostVerb:
		return sites + " may have lost " + channels
	}
	return fmt.Sprintf("%s%s %s at %s", strings.ToUpper(channels[:1]), channels[1:], verb, sites)
}

func (g *siteLoss) describeSites() string {
	if len(g.sites) > namesShown+1 {
		return fmt.Sprintf("%d sites (%s)", len(g.sites), List(g.sites, "and"))
	}
	return List(g.sites, "and")
}

// describeChannels returns how many were lost, and the end of the sentence that says which.
func (g *siteLoss) describeChannels(verb string) (amount, names string) {
	their := "their "
	if verb != lostVerb {
		their = ""
	} else if len(g.sites) == 1 {
		their = "its "
	}
	lost := len(g.channels)
	switch {
	case lost == 1 && g.total <= 1:
		return "channel " + g.channels[0], ""
	case g.whole && lost == 2:
		amount = "both channels"
	case g.whole && g.total > 2:
		return fmt.Sprintf("all %d channels", g.total), ""
	case g.whole && g.least < g.most:
		return fmt.Sprintf("all %schannels (%d to %d each)", their, g.least, g.most), ""
	case g.whole:
		return "all " + their + "channels", ""
	case g.total == 0:
		amount = count(lost, "channel")
	default:
		amount = fmt.Sprintf("%d of %s%d channels", lost, their, g.total)
	}
	return amount, ": " + List(g.channels, "and")
}

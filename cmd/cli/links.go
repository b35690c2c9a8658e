package cli

import (
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var (
	linksPath      = yangtree.MustPath("/network/links")
	riskGroupsPath = yangtree.MustPath("/network/risk-groups")
)

func showLinksCommand(f *clientFlags) *cobra.Command {
	var suspicions map[string][]string
	l := &listing{
		path:           linksPath,
		controllerOnly: "only a controller knows the links; try `pathpulse show sessions`",
		none:           "No links.",
		filters:        []*filter{byNode("that end at", "a/node", "z/node"), byChoice("carrier", "/network/links", "state/carrier")},
		prepare: func(ctx context.Context, s *server) (err error) {
			suspicions, err = suspectedLinks(ctx, s)
			return err
		},
		expand: func(link *yangtree.Node) ([]record, error) {
			r, err := recordOf(link, record{"incidents": append([]string{}, suspicions[leaf(link, "name")]...)})
			return []record{r}, err
		},
		header: []string{"NAME", "A", "Z", "CARRIER", "INCIDENTS", "MAINTENANCE"},
		row: func(link *yangtree.Node, now time.Time) []string {
			return []string{
				leaf(link, "name"), linkEnd(link.Child("a")), linkEnd(link.Child("z")), leaf(link, "state", "carrier"),
				render.FirstFew(suspicions[leaf(link, "name")]), maintenance(link, now),
			}
		},
	}
	return l.command(f, "links", "Show each link, with its carrier and the incidents that suspect it")
}

// suspectedLinks returns, by link, the open incidents that name it or a risk group
// that it is in.
func suspectedLinks(ctx context.Context, s *server) (map[string][]string, error) {
	incidents, err := s.openIncidents(ctx)
	if err != nil {
		return nil, err
	}
	root, err := s.read(ctx, riskGroupsPath, yangtree.ConfigOnly)
	suspicions := map[string][]string{}
	for _, incident := range incidents {
		for _, suspect := range incident.Child("suspects").Values() {
			for _, link := range append(root.At(riskGroupsPath).Entry(suspect).Child("links").Values(), suspect) {
				if id := leaf(incident, "id"); !slices.Contains(suspicions[link], id) {
					suspicions[link] = append(suspicions[link], id)
				}
			}
		}
	}
	return suspicions, err
}

func linkEnd(end *yangtree.Node) string {
	return joined(" ", leaf(end, "node"), leaf(end, "interface"), leaf(end, "address"))
}

// maintenance describes the planned work on a node or a link.
func maintenance(entry *yangtree.Node, now time.Time) string {
	work := entry.Child("maintenance")
	from, until := leaf(work, "from"), leaf(work, "until")
	endless := timeOf(work, "until").IsZero()
	when := "now"
	switch {
	case work == nil:
		return ""
	case !endless && !now.Before(timeOf(work, "until")):
		return explained("ended "+until, leaf(work, "reason"))
	case now.Before(timeOf(work, "from")):
		when = "from " + from
	}
	if endless {
		return explained(when+", with no end", leaf(work, "reason"))
	}
	return explained(when+" until "+until, leaf(work, "reason"))
}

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
	var blame linkBlame
	l := &listing{
		path:           linksPath,
		controllerOnly: "only a controller knows the links; try `pathpulse show sessions`",
		none:           "No links.",
		argumentKind:   linkKind,
		filters:        []*filter{byNode("that end at", "a/node", "z/node"), byChoice("carrier", "/network/links", "state/carrier")},
		prepare:        blame.read,
		expand:         blame.records,
		header:         []string{"NAME", "A", "Z", "FOUND", "STATUS", "WATCHED-BY", "CARRIER", "LOSS", "DELAY", "SIZE", "INCIDENTS", "MAINTENANCE", "DETAIL"},
		row:            blame.row,
	}
	return l.command(f, "links", "Show each link, with its status and the incidents that suspect it")
}

// linkBlame is what the open incidents say of the links.
type linkBlame struct {
	// suspected has, by link, the incidents that name it or a risk group that it is in.
	suspected map[string][]string
	// convicted has, by link, an incident that has no other suspect.
	convicted map[string]string
	// impaired is the same for incidents of loss, delay and size.
	impaired map[string]string
	// routersDown has, by node, the incident that says so.
	routersDown map[string]string
}

func (b *linkBlame) read(ctx context.Context, s *server) error {
	incidents, err := s.openIncidents(ctx)
	if err != nil {
		return err
	}
	root, err := s.read(ctx, riskGroupsPath, yangtree.ConfigOnly)
	b.suspected, b.convicted = map[string][]string{}, map[string]string{}
	b.impaired, b.routersDown = map[string]string{}, map[string]string{}
	for _, incident := range incidents {
		id, suspects := leaf(incident, "id"), incident.Child("suspects").Values()
		if len(suspects) == 1 && isGrey(incident) {
			b.impaired[suspects[0]] = explained("incident "+id, leaf(incident, "cause"))
		} else if len(suspects) == 1 {
			b.convicted[suspects[0]] = id
		}
		if len(suspects) == 1 && leaf(incident, "kind") == "node" {
			b.routersDown[suspects[0]] = id
		}
		for _, suspect := range suspects {
			for _, link := range append(root.At(riskGroupsPath).Entry(suspect).Child("links").Values(), suspect) {
				if !slices.Contains(b.suspected[link], id) {
					b.suspected[link] = append(b.suspected[link], id)
				}
			}
		}
	}
	return err
}

// incidents returns those that suspect a link, or say that a router at its end is down.
func (b *linkBlame) incidents(link *yangtree.Node) []string {
	ids := append([]string{}, b.suspected[leaf(link, "name")]...)
	for _, end := range [...]string{"a", "z"} {
		if id := b.routersDown[leaf(link, end, "node")]; id != "" && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// status returns a link's status and its explanation. An incident overrules a session that is up, stopped or unheard.
func (b *linkBlame) status(link *yangtree.Node) (status, detail string) {
	status, detail = leaf(link, "state", "status"), leaf(link, "state", "detail")
	if id := b.convicted[leaf(link, "name")]; id != "" && status != "down" {
		return "down", "it is the only suspect of incident " + id
	}
	if why := b.impaired[leaf(link, "name")]; why != "" && status != "down" {
		return "degraded", why
	}
	return status, detail
}

func (b *linkBlame) records(link *yangtree.Node) ([]record, error) {
	r, err := recordOf(link, record{
		"a":         record{},
		"z":         record{},
		"incidents": b.incidents(link),
	})
	status, detail := b.status(link)
	if state, ok := r["state"].(map[string]any); ok && status != leaf(link, "state", "status") {
		state["status"], state["detail"] = status, detail
	}
	return []record{r}, err
}

func (b *linkBlame) row(link *yangtree.Node, now time.Time) []string {
	state := link.Child("state")
	status, detail := b.status(link)
	if leaf(link, "retired") == "true" {
		status = "retired"
	}
	found := "no"
	if leaf(state, "found") == "true" {
		found = "yes"
	}
	return []string{
		leaf(link, "name"), linkEnd(link.Child("a")), linkEnd(link.Child("z")), found,
		status, leaf(state, "watched-by"), leaf(state, "carrier"), lossCell(state), delayCell(state), sizeCell(state),
		render.FirstFew(b.incidents(link)), maintenance(link, now), joined(". ", leaf(state, "disagreement"), detail),
	}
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

package cli

import (
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var (
	incidentsPath  = yangtree.MustPath("/network/incidents")
	incidentAlways = record{
		"suspects": []string{}, "lsps": []string{}, "pseudowires": []string{}, "trees": []record{},
		"rerouted": []string{}, "unprotected": []string{}, "silenced-by": []string{},
	}
)

func showIncidentsCommand(f *clientFlags) *cobra.Command {
	var all bool
	l := &listing{
		path:           incidentsPath,
		controllerOnly: "incidents come from a controller, which sees every path; try `pathpulse show sessions`",
		none:           "No open incidents.",
		keep:           func(incident *yangtree.Node) bool { return all || isOpen(incident) },
		compare:        compareIncidents,
		key:            "id",
		filters: []*filter{
			byChoice("kind", "/network/incidents", "kind"),
			byChoice("severity", "/network/incidents", "severity"),
			byChoice("traffic", "/network/incidents", "traffic"),
			{flag: "suspect", usage: "show only those that suspect this link, node or risk group `NAME`", of: yangtree.ValuesAt("suspects"), names: []string{linkNames, nodeNames, riskNames}, kind: suspectKind},
			{flag: "lsp", usage: "show only those that hit or rerouted this `LSP`, or any of its paths", of: hitLSPs, names: []string{lspNames}, kind: lspKind},
		},
		expand: func(incident *yangtree.Node) ([]record, error) {
			r, err := incidentRecord(incident, nil)
			return []record{r}, err
		},
		header: []string{"ID", "STATUS", "KIND", "SEVERITY", "TRAFFIC", "AGE", "DURATION", "DOWN", "SUSPECTS", "IMPACT", "SUMMARY"},
		row:    incidentRow,
	}
	cmd := l.command(f, "incidents", "Show what is broken, and where")
	cmd.Flags().BoolVar(&all, "all", false, "show closed incidents too")
	return cmd
}

var listedLSPs = yangtree.ValuesAt("lsps", "return-lost", "rerouted", "affected")

// hitLSPs names the paths that an incident lists, and the LSPs that they are further paths of.
func hitLSPs(incident *yangtree.Node) (names []string) {
	for _, path := range listedLSPs(incident) {
		names = append(names, path)
		for lsp := range network.MemberOf(path) {
			names = append(names, lsp)
		}
	}
	return names
}

func isOpen(incident *yangtree.Node) bool { return leaf(incident, "status") == "open" }

func incidentRow(incident *yangtree.Node, now time.Time) []string {
	return []string{
		leaf(incident, "id"), incidentStatus(incident), leaf(incident, "kind"), leaf(incident, "severity"), leaf(incident, "traffic"),
		render.Elapsed(leaf(incident, "opened"), now), incidentDuration(incident, now), timeDown(incident),
		render.FirstFew(incident.Child("suspects").Values()), render.FirstFew(impact(incident)),
		leaf(incident, "summary"),
	}
}

// sparesTraffic reports whether every monitored path is known to deliver in spite of an incident.
// It still lists those that fell before they moved away.
func sparesTraffic(incident *yangtree.Node) bool {
	traffic := leaf(incident, "traffic")
	return traffic == "rerouted" || traffic == "unaffected"
}

// impact names the LSPs, pseudowires and tails that an incident took down, unless all are back
// by another way. For loss, delay and size it names those that suffer.
func impact(incident *yangtree.Node) []string {
	if sparesTraffic(incident) {
		return nil
	}
	if affected := incident.Child("affected").Values(); len(affected) > 0 {
		return affected
	}
	return slices.Concat(incident.Child("lsps").Values(), incident.Child("pseudowires").Values(), siteImpact(incident))
}

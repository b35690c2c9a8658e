package cli

import (
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

var (
	incidentsPath  = yangtree.MustPath("/network/incidents")
	incidentAlways = record{"suspects": []string{}, "lsps": []string{}, "pseudowires": []string{}, "trees": []record{}, "silenced-by": []string{}}
	lspsPath       = yangtree.MustPath("/network/lsps")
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
			{flag: "suspect", usage: "show only those that suspect this link, node or risk group `NAME`", of: at("suspects"), names: []string{linkNames, nodeNames, riskNames}},
			{flag: "lsp", usage: "show only those that hit this `LSP`", of: at("lsps", "return-lost"), names: []string{lspNames}},
		},
		expand: func(incident *yangtree.Node) ([]record, error) {
			r, err := incidentRecord(incident, nil)
			return []record{r}, err
		},
		header: []string{"ID", "STATUS", "KIND", "AGE", "DURATION", "SUSPECTS", "IMPACT", "SUMMARY"},
		row:    incidentRow,
	}
	cmd := l.command(f, "incidents", "Show what is broken, and where")
	cmd.Flags().BoolVar(&all, "all", false, "show closed incidents too")
	return cmd
}

func isOpen(incident *yangtree.Node) bool { return leaf(incident, "status") == "open" }

// timeOf returns a date-and-time leaf, or the zero time if it is absent.
func timeOf(n *yangtree.Node, name string) time.Time {
	t, _ := time.Parse(time.RFC3339, leaf(n, name))
	return t
}

func incidentRow(incident *yangtree.Node, now time.Time) []string {
	return []string{
		leaf(incident, "id"), incidentStatus(incident), leaf(incident, "kind"),
		render.Elapsed(leaf(incident, "opened"), now), incidentDuration(incident, now),
		render.FirstFew(incident.Child("suspects").Values()), render.FirstFew(impact(incident)),
		leaf(incident, "summary"),
	}
}

// impact names the LSPs, pseudowires and tails that an incident took down.
func impact(incident *yangtree.Node) []string {
	names := append(incident.Child("lsps").Values(), incident.Child("pseudowires").Values()...)
	for tree := range incident.Child("trees").Entries() {
		for _, tail := range tree.Child("tails").Values() {
			names = append(names, leaf(tree, "name")+" at "+tail)
		}
	}
	return names
}

func showLSPsCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:           lspsPath,
		controllerOnly: "only a controller joins the two ends of an LSP; try `pathpulse show sessions`",
		none:           "No LSPs.",
		filters: []*filter{
			byNode("that start or end at", "from", "to"), byLink("hops", "state/learned-hops", "paths/hops"), byChoice("status", "/network/lsps", "state/status"),
		},
		notUp:  at("state/status"),
		always: record{"hops": []string{}},
		header: []string{"NAME", "FROM", "TO", "STATUS", "FOR", "FAILED", "HOPS", "REVERSE", "DETAIL"},
		row:    lspRow,
		parts:  pathRows,
	}
	return l.command(f, "lsps", "Show each LSP, with the state of its ends joined")
}

func lspRow(lsp *yangtree.Node, now time.Time) []string {
	row := []string{leaf(lsp, "name"), leaf(lsp, "from"), leaf(lsp, "to")}
	if leaf(lsp, "monitored") == "false" {
		return append(row, "unmonitored", "", "", render.FirstFew(lsp.Child("hops").Values()), "", "")
	}
	return append(row, stateCells(lsp.Child("state"), hopsOf(lsp, render.FirstFew), now)...)
}

// hopsOf lists the hops that the intent gives, or else those that were learned.
func hopsOf(lsp *yangtree.Node, list func([]string) string) string {
	if learned := lsp.Child("state").Child("learned-hops"); learned != nil && lsp.Child("hops") == nil {
		return list(learned.Values()) + " (learned)"
	}
	return list(lsp.Child("hops").Values())
}

// pathRows shows an LSP's equal-cost paths.
func pathRows(lsp *yangtree.Node, now time.Time) (rows [][]string) {
	for path := range lsp.Child("paths").Entries() {
		rows = append(rows, append([]string{"  " + leaf(path, "name"), "", ""}, stateCells(path, hopsOf(path, render.FirstFew), now)...))
	}
	return rows
}

func stateCells(state *yangtree.Node, hops string, now time.Time) []string {
	return []string{
		leaf(state, "status"), render.Elapsed(leaf(state, "since"), now), leaf(state, "failed-direction"), hops,
		explained(leaf(state, "reverse", "lsp"), leaf(state, "reverse", "status")), leaf(state, "detail"),
	}
}

func showNodesCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:           yangtree.MustPath("/network/nodes"),
		controllerOnly: "only a controller knows the other routers; try `pathpulse show agent`",
		none:           "No nodes.",
		filters:        []*filter{byChoice("status", "/network/nodes", "state/agent-status"), byChoice("sync", "/network/nodes", "state/sync-status")},
		always:         record{"addresses": []string{}},
		header:         []string{"NAME", "ADDRESSES", "AGENT", "STATUS", "CONFIG", "MAINTENANCE", "ERROR"},
		row:            nodeRow,
	}
	return l.command(f, "nodes", "Show whether each router's agent is heard and has its config")
}

func nodeRow(node *yangtree.Node, now time.Time) []string {
	state := node.Child("state")
	config := leaf(state, "sync-status")
	if pending, _ := strconv.Atoi(leaf(state, "pending-count")); pending > 0 {
		config += " (" + render.Counted(pending, "change") + ")"
	}
	return []string{
		leaf(node, "name"), render.FirstFew(node.Child("addresses").Values()), leaf(node, "agent"),
		leaf(state, "agent-status"), config, maintenance(node, now), leaf(state, "sync-error"),
	}
}

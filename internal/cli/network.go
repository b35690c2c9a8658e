package cli

import (
	"cmp"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

var (
	incidentsPath  = yangtree.MustPath("/network/incidents")
	incidentAlways = record{"suspects": []string{}, "lsps": []string{}, "pseudowires": []string{}, "trees": []record{}}
)

func showIncidentsCommand(f *clientFlags) *cobra.Command {
	var all bool
	l := &listing{
		path:           incidentsPath,
		controllerOnly: "incidents come from a controller, which sees every path; try `pathpulse show sessions`",
		none:           "No open incidents.",
		keep:           func(incident *yangtree.Node) bool { return all || isOpen(incident) },
		compare:        func(a, b *yangtree.Node) int { return timeOf(a, "opened").Compare(timeOf(b, "opened")) },
		always:         incidentAlways,
		header:         []string{"ID", "STATUS", "KIND", "AGE", "DURATION", "SUSPECTS", "IMPACT", "SUMMARY"},
		row:            incidentRow,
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
	opened := leaf(incident, "opened")
	return []string{
		leaf(incident, "id"), leaf(incident, "status"), leaf(incident, "kind"),
		render.Elapsed(opened, now), render.Elapsed(opened, cmp.Or(timeOf(incident, "closed"), now)),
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
		path:           yangtree.MustPath("/network/lsps"),
		controllerOnly: "only a controller joins the two ends of an LSP; try `pathpulse show sessions`",
		none:           "No LSPs.",
		always:         record{"hops": []string{}},
		header:         []string{"NAME", "FROM", "TO", "STATUS", "FOR", "FAILED", "HOPS", "REVERSE", "DETAIL"},
		row:            lspRow,
		parts:          pathRows,
	}
	return l.command(f, "lsps", "Show each LSP, with the state of its ends joined")
}

func lspRow(lsp *yangtree.Node, now time.Time) []string {
	row := []string{leaf(lsp, "name"), leaf(lsp, "from"), leaf(lsp, "to")}
	if leaf(lsp, "monitored") == "false" {
		return append(row, "unmonitored", "", "", render.FirstFew(lsp.Child("hops").Values()), "", "")
	}
	return append(row, stateCells(lsp.Child("state"), lsp.Child("hops"), now)...)
}

// pathRows shows an LSP's equal-cost paths.
func pathRows(lsp *yangtree.Node, now time.Time) (rows [][]string) {
	for path := range lsp.Child("paths").Entries() {
		rows = append(rows, append([]string{"  " + leaf(path, "name"), "", ""}, stateCells(path, path.Child("hops"), now)...))
	}
	return rows
}

func stateCells(state, hops *yangtree.Node, now time.Time) []string {
	return []string{
		leaf(state, "status"), render.Elapsed(leaf(state, "since"), now), leaf(state, "failed-direction"), render.FirstFew(hops.Values()),
		explained(leaf(state, "reverse", "lsp"), leaf(state, "reverse", "status")), leaf(state, "detail"),
	}
}

func showNodesCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:           yangtree.MustPath("/network/nodes"),
		controllerOnly: "only a controller knows the other routers; try `pathpulse show agent`",
		none:           "No nodes.",
		always:         record{"addresses": []string{}},
		header:         []string{"NAME", "ADDRESSES", "AGENT", "STATUS", "CONFIG", "ERROR"},
		row:            nodeRow,
	}
	return l.command(f, "nodes", "Show whether each router's agent is heard and has its config")
}

func nodeRow(node *yangtree.Node, _ time.Time) []string {
	state := node.Child("state")
	config := leaf(state, "sync-status")
	if pending, _ := strconv.Atoi(leaf(state, "pending-count")); pending > 0 {
		config += " (" + render.Counted(pending, "change") + ")"
	}
	return []string{
		leaf(node, "name"), render.FirstFew(node.Child("addresses").Values()), leaf(node, "agent"),
		leaf(state, "agent-status"), config, leaf(state, "sync-error"),
	}
}

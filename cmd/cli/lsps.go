package cli

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var lspsPath = yangtree.MustPath("/network/lsps")

func showLSPsCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:           lspsPath,
		controllerOnly: "only a controller joins the two ends of an LSP; try `pathpulse show sessions`",
		none:           "No LSPs.",
		filters: []*filter{
			byNode("that start or end at", "from", "to"),
			byLink("hops", "state/learned-hops", "state/route/hops", "state/route/branches", "paths/hops", "paths/route/hops", "paths/route/branches"),
			byChoice("status", "/network/lsps", "state/status"),
		},
		notUp:  yangtree.ValuesAt("state/status"),
		always: record{"hops": []string{}},
		header: []string{"NAME", "FROM", "TO", "PROBE", "STATUS", "FOR", "FAILED", "LOSS", "DELAY", "SIZE", "HOPS", "MOVED", "REVERSE", "DETAIL"},
		row:    lspRow,
		parts:  pathRows,
	}
	return l.command(f, "lsps", "Show each LSP, with the state of its ends joined")
}

func lspRow(lsp *yangtree.Node, now time.Time) []string {
	row := []string{leaf(lsp, "name"), leaf(lsp, "from"), leaf(lsp, "to"), leaf(lsp, "state", "probe")}
	if leaf(lsp, "monitored") == "false" {
		return append(row, "unmonitored", "", "", "", "", "", render.FirstFew(lsp.Child("hops").Values()), "", "", "")
	}
	return append(row, stateCells(lsp.Child("state"), hopsOf(lsp, render.FirstFew), now)...)
}

// pathRows shows an LSP's equal-cost paths.
func pathRows(lsp *yangtree.Node, now time.Time) (rows [][]string) {
	for path := range lsp.Child("paths").Entries() {
		rows = append(rows, append([]string{"  " + leaf(path, "name"), "", "", ""}, stateCells(path, hopsOf(path, render.FirstFew), now)...))
	}
	return rows
}

func stateCells(state *yangtree.Node, hops string, now time.Time) []string {
	return []string{
		leaf(state, "status"), render.Elapsed(leaf(state, "since"), now), leaf(state, "failed-direction"),
		lossCell(state), delayCell(state), sizeCell(state), hops, lastMove(state.Child("route"), now),
		explained(leaf(state, "reverse", "lsp"), leaf(state, "reverse", "status")), joined("; ", leaf(state, "detail"), leaf(state, "route", "detail")),
	}
}

package cli

import (
	"cmp"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var loopsPath = yangtree.MustPath("/network/loops")

func showLoopsCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:           loopsPath,
		controllerOnly: "only a controller plans loops; try `pathpulse show sessions`",
		none:           "No planned loops.",
		filters:        []*filter{byLink("hops"), byChoice("way", "/network/loops", "way"), byChoice("status", "/network/loops", "state/status")},
		notUp:          yangtree.ValuesAt("state/status"),
		header:         []string{"NAME", "LINK", "WAY", "STATUS", "FOR", "LOSS", "DELAY", "LABELS", "DETAIL"},
		row:            loopRow,
	}
	return l.command(f, "loops", "Show each loop that the controller has planned")
}

func loopRow(loop *yangtree.Node, now time.Time) []string {
	state := loop.Child("state")
	return []string{
		leaf(loop, "name"), leaf(loop, "link"), leaf(loop, "way"), leaf(state, "status"), render.Elapsed(leaf(state, "since"), now),
		lossCell(state), delayCell(state), leaf(loop, "labels"), leaf(state, "detail"),
	}
}

func showLoopPlansCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:           yangtree.MustPath("/network/loop-plans"),
		controllerOnly: "only a controller plans loops; try `pathpulse show sessions`",
		none:           "No plans of loops.",
		header:         []string{"NAME", "FROM", "LOOPS", "DEPTH", "LINKS", "COVERED", "TOLD-APART", "DETAIL"},
		row:            loopPlanRow,
		parts:          gapRows,
	}
	return l.command(f, "loop-plans", "Show each plan of loops, with the links that it does not cover or tell apart")
}

func loopPlanRow(plan *yangtree.Node, _ time.Time) []string {
	state := plan.Child("state")
	row := []string{leaf(plan, "name"), leaf(plan, "from")}
	for _, count := range []string{"loops", "depth", "links", "covered", "told-apart"} {
		row = append(row, cmp.Or(leaf(state, count), "0"))
	}
	return append(row, "")
}

func gapRows(plan *yangtree.Node, _ time.Time) (rows [][]string) {
	for gap := range plan.Child("state").Child("gaps").Entries() {
		covered := "yes"
		if leaf(gap, "kind") == "uncovered" {
			covered = "no"
		}
		rows = append(rows, []string{"  " + leaf(gap, "link"), "", "", "", "", covered, "no", leaf(gap, "detail")})
	}
	return rows
}

// countLoops has a wait include the loops of the plans that are not disabled. Any change of a node
// or a link may change them.
func (r *readiness) countLoops(intent, current *yangtree.Node, counts func(list, name string) bool) {
	for loop := range current.Child("loops").Entries() {
		plan := intent.Child("loop-plans").Entry(leaf(loop, "plan"))
		concerned := counts("loop-plans", leaf(loop, "plan")) || counts("links", leaf(loop, "link"))
		// Many routers never send back a loop that has no label.
		if plan != nil && concerned && leaf(plan, "admin-down") != "true" && leaf(loop, "labels") != "implicit-null" {
			r.countPath("loop", leaf(loop, "name"), loop, "up")
		}
	}
}

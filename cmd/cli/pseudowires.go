package cli

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func showPseudowiresCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:           yangtree.MustPath("/network/pseudowires"),
		controllerOnly: "only a controller joins the two ends of a pseudowire; try `pathpulse show sessions`",
		none:           "No pseudowires.",
		filters:        []*filter{byNode("that end at", "a/node", "z/node"), byChoice("status", "/network/pseudowires", "state/status")},
		notUp:          yangtree.ValuesAt("state/status"),
		header:         []string{"NAME", "A", "Z", "TRANSPORT", "CC", "CV", "STATUS", "FOR", "LOSS", "SIZE", "A DEFECT", "Z DEFECT", "BANDWIDTH", "DETAIL"},
	}
	cmd := l.command(f, "pseudowires", "Show each pseudowire, with its types and the defect state at each end")
	why := cmd.Flags().Bool("why", false, "say why its types were chosen, in place of the detail")
	l.row = func(wire *yangtree.Node, now time.Time) []string {
		state := wire.Child("state")
		detail := leaf(state, "detail")
		if *why {
			detail = leaf(state, "selection")
		}
		return []string{
			leaf(wire, "name"), leaf(wire, "a", "node"), leaf(wire, "z", "node"), cmp.Or(leaf(wire, "transport"), "mpls"),
			leaf(state, "cc-type"), leaf(state, "cv-type"), leaf(state, "status"), render.Elapsed(leaf(state, "since"), now),
			lossCell(state), sizeCell(state), leaf(state, "a", "defect"), leaf(state, "z", "defect"), bandwidth(state), detail,
		}
	}
	return cmd
}

// bandwidth returns that of the busier direction.
func bandwidth(state *yangtree.Node) string {
	a, _ := strconv.ParseFloat(leaf(state, "a", "bandwidth"), 64)
	z, _ := strconv.ParseFloat(leaf(state, "z", "bandwidth"), 64)
	if a+z == 0 {
		return ""
	}
	return fmt.Sprintf("%.1f kbit/s", max(a, z)/1000)
}

package cli

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func showControllersCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:           yangtree.MustPath("/network/controllers"),
		controllerOnly: "only a controller knows the others; try `pathpulse show agent`",
		none:           "No controllers.",
		filters:        []*filter{byChoice("role", "/network/controllers", "role")},
		header:         []string{"NAME", "ROLE", "REVISION", "NOTE"},
		row: func(c *yangtree.Node, _ time.Time) []string {
			note := ""
			if leaf(c, "self") == "true" {
				note = "answered"
			}
			return []string{leaf(c, "name"), leaf(c, "role"), leaf(c, "revision"), note}
		},
	}
	return l.command(f, "controllers", "Show the controllers of a cluster, and which is the leader")
}

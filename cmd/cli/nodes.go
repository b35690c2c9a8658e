package cli

import (
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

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
	problems := leaf(state, "sync-error")
	if agentError := leaf(state, "agent-error"); agentError != "" {
		problems = agentError + ". " + problems
	}
	return []string{
		leaf(node, "name"), render.FirstFew(node.Child("addresses").Values()), leaf(node, "agent"),
		leaf(state, "agent-status"), config, maintenance(node, now), strings.TrimSpace(problems),
	}
}

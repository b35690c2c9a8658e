package cli

import (
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var nodesPath = yangtree.MustPath("/network/nodes")

func showNodesCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:           nodesPath,
		controllerOnly: "only a controller knows the other routers; try `pathpulse show agent`",
		none:           "No nodes.",
		filters:        []*filter{byChoice("status", "/network/nodes", "state/agent-status"), byChoice("sync", "/network/nodes", "state/sync-status")},
		expand:         nodeRecords,
		header:         []string{"NAME", "ADDRESSES", "AGENT", "STATUS", "CONFIG", "MAINTENANCE", "ERROR"},
		row:            nodeRow,
	}
	return l.command(f, "nodes", "Show whether each router's agent is heard and has its config")
}

// nodeRecords gives a node's addresses in one place, be they declared or found.
func nodeRecords(node *yangtree.Node) ([]record, error) {
	r, err := recordOf(node, record{"addresses": append([]string{}, network.AddressesLeaf(node).Values()...)})
	return []record{r}, err
}

func nodeRow(node *yangtree.Node, now time.Time) []string {
	state := node.Child("state")
	config := leaf(state, "sync-status")
	if pending, _ := strconv.Atoi(leaf(state, "pending-count")); pending > 0 {
		config += " (" + render.Counted(pending, "change") + ")"
	}
	status := leaf(state, "agent-status")
	if leaf(state, "found") == "true" {
		status += " (found)"
	}
	problems := joined(". ", leaf(state, "agent-error"), leaf(state, "sync-error"), leaf(state, "disagreement"))
	return []string{
		leaf(node, "name"), render.FirstFew(network.AddressesLeaf(node).Values()), leaf(node, "agent"),
		status, config, maintenance(node, now), problems,
	}
}

package cli

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func showWebhooksCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:           yangtree.MustPath("/network/webhooks"),
		controllerOnly: "only a controller posts to webhooks",
		none:           "No webhooks.",
		filters:        []*filter{byChoice("status", "/network/webhooks", "state/status")},
		header:         []string{"NAME", "STATUS", "FOR", "PENDING", "DELIVERED", "DROPPED", "ERROR"},
		row:            webhookRow,
	}
	return l.command(f, "webhooks", "Show whether each webhook takes its messages")
}

func webhookRow(webhook *yangtree.Node, now time.Time) []string {
	state := webhook.Child("state")
	if state == nil {
		return []string{leaf(webhook, "name"), "unknown", "", "", "", "", "only the leader posts; `pathpulse show controllers` names it"}
	}
	status := leaf(state, "status")
	if leaf(state, "removed") == "true" {
		status += " (removed)"
	}
	return []string{
		leaf(webhook, "name"), status, render.Elapsed(leaf(state, "failing-since"), now),
		leaf(state, "pending"), leaf(state, "delivered"), leaf(state, "dropped"), leaf(state, "last-error"),
	}
}

package controller

import (
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

// removedWebhooks returns those that commits took out, as they were then. So a restart or
// a takeover does not cost them their closings, and their secrets are stored nowhere else.
func removedWebhooks(history []datastore.Revision) map[string]webhook.Target {
	removed := map[string]webhook.Target{}
	for _, r := range history {
		after := compile.Webhooks(r.After)
		for name, target := range compile.Webhooks(r.Before) {
			if _, kept := after[name]; !kept {
				removed[name] = target
			}
		}
	}
	return removed
}

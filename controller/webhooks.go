package controller

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/datastore"
)

// removedWebhooks returns those that recent commits took out, as they were then. So a restart or
// a takeover does not cost them their closings, and their secrets are stored nowhere else.
func removedWebhooks(history []datastore.Revision, now time.Time) map[string]webhook.Removal {
	removed := map[string]webhook.Removal{}
	for _, r := range history {
		if now.Sub(r.Time) >= webhook.Linger {
			continue
		}
		after := compile.Webhooks(r.After)
		for name, target := range compile.Webhooks(r.Before) {
			if _, kept := after[name]; !kept {
				removed[name] = webhook.Removal{Target: target, Time: r.Time}
			}
		}
	}
	return removed
}

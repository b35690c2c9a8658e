package compile

import (
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const webhookList = "webhooks"

// Webhooks returns those of an intent, given as the root of its tree, by name.
func Webhooks(intent *yangtree.Node) map[string]webhook.Target {
	targets := map[string]webhook.Target{}
	for entry := range intent.Child("network").Child(webhookList).Entries() {
		targets[entry.Child("name").Value()] = webhookTarget(entry)
	}
	return targets
}

func webhookTarget(entry *yangtree.Node) webhook.Target {
	return webhook.Target{URL: entry.Child("url").Value(), Token: entry.Child("token").Value()}
}

func (p *planner) checkWebhooks() {
	for r, entry := range p.changed(webhookList) {
		if entry == nil {
			continue
		}
		if err := webhookTarget(entry).Check(); err != nil {
			p.ok(r.refuse("", "%v", err))
		}
	}
}

package exporter

import (
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func webhookFamilies() []metrics.Family {
	return []metrics.Family{{
		Name: prefix + "webhooks", Help: "Webhooks, by whether they take their messages.",
		Labels: []string{"status"}, Read: metrics.Census[model.E_PathpulseNetwork_WebhookStatus]("/network/webhooks/state/status"),
	}, {
		Name: prefix + "webhook_pending_messages", Help: "Messages that wait for a webhook.",
		Read: sumOfWebhooks("pending"),
	}, {
		Name: prefix + "webhook_delivered_messages_total", Help: "Messages that a webhook took.",
		Counter: true, Read: sumOfWebhooks("delivered"),
	}, {
		Name: prefix + "webhook_dropped_messages_total", Help: "Messages to a webhook that were given up.",
		Counter: true, Read: sumOfWebhooks("dropped"),
	}, {
		Name: prefix + "webhook_failed_tries_total", Help: "Posts to a webhook that failed.",
		Counter: true, Read: sumOfWebhooks("failures"),
	}}
}

func sumOfWebhooks(leaf string) func(*yangtree.Node, metrics.Emit) {
	return func(root *yangtree.Node, emit metrics.Emit) {
		var sum float64
		for webhook := range root.Child("network").Child("webhooks").Entries() {
			sum += metrics.Number(webhook.Child("state").Child(leaf))
		}
		emit(sum)
	}
}

package cli

import (
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestShowWebhooks(t *testing.T) {
	server := serve(t, schema.Network())
	pathpulse(t, "show", "webhooks").prints("No webhooks.")
	const failing = `{"status": "failing", "pending": 3, "delivered": "11", "dropped": "0", "last-error": "the server answered 404 Not Found"}`
	server.SetState(yangtree.MustPath("/network/webhooks[name=noc]/state"), failing)
	server.SetState(yangtree.MustPath("/network/webhooks[name=chat]/state"), `{"status": "ok", "pending": 0, "delivered": "14", "dropped": "0"}`)
	pathpulse(t, "show", "webhooks").prints(
		`NAME  STATUS   FOR  PENDING  DELIVERED  DROPPED  ERROR`,
		`chat  ok       -    0        14         0`,
		`noc   failing  -    3        11         0        the server answered 404 Not Found`)
	pathpulse(t, "show", "webhooks", "--status", "failing", "-o", "json").printsJSON(`[{"name": "noc", "state":
		{"status": "failing", "pending": 3, "delivered": 11, "dropped": 0, "last-error": "the server answered 404 Not Found"}}]`)

	server.SetState(yangtree.MustPath("/network/webhooks[name=chat]/state"), `{"status": "ok", "removed": true, "pending": 0, "delivered": "14", "dropped": "0"}`)
	pathpulse(t, "show", "webhooks", "--status", "ok").prints(
		`NAME  STATUS        FOR  PENDING  DELIVERED  DROPPED  ERROR`,
		`chat  ok (removed)  -    0        14         0`)
}

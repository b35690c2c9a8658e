package exporter

import (
	"fmt"
	"log/slog"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/measured"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/testkit/metricstest"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const troubled = `{
  "network": {
    "state": {"revision": "12"},
    "nodes": [
      {"name": "pe1", "state": {"agent-status": "connected", "sync-status": "in-sync"}},
      {"name": "pe2", "state": {"agent-status": "silent", "sync-status": "failed"}},
      {"name": "pe3", "state": {"agent-status": "unmanaged"}}
    ],
    "links": [
      {"name": "cut", "state": {"watched-by": "bfd", "status": "down"}},
      {"name": "edge", "state": {"watched-by": "carrier", "status": "up", "loss": {"return": {"recent": 48000}}, "delay": {"round-trip": 1500}}},
      {"name": "far", "state": {"watched-by": "none"}}
    ],
    "lsps": [
      {"name": "east", "state": {"status": "degraded"}, "paths": [{"name": "east", "status": "up"}]},
      {"name": "west", "state": {"status": "stale"}}
    ],
    "pseudowires": [{"name": "acme", "state": {"status": "circuit-down"}}],
    "trees": [
      {"name": "tv", "tails": [{"node": "pe2", "state": {"status": "up"}}, {"node": "pe3", "state": {"status": "never-joined"}}]},
      {"name": "radio", "tails": [{"node": "pe2", "state": {"status": "up"}}]}
    ],
    "webhooks": [
      {"name": "noc", "state": {"status": "failing", "delivered": "4", "dropped": "1", "failures": "9", "pending": 3}},
      {"name": "chat", "state": {"status": "ok", "delivered": "8"}}
    ],
    "incidents": [
      {"id": "A1", "status": "closed", "kind": "link", "severity": "critical"},
      {"id": "A2", "status": "open", "kind": "agent", "severity": "minor"},
      {"id": "A3", "status": "open", "kind": "link", "severity": "critical", "silenced-by": ["p1"]},
      {"id": "A4", "status": "closed", "kind": "link", "silenced-by": ["p1"]}
    ]
  },
  "sessions": {"session": [
    {"node": "pe1", "kind": "lsp-ingress", "name": "east", "state": "up", "down-count": 2, "lost-packets": "7", "timers": {"detection-time": "900000"}},
    {"node": "pe2", "kind": "lsp-ingress", "name": "east", "state": "stale"},
    {"node": "p\"e\n3", "kind": "lsp-egress", "name": "a\\\"b\nc", "state": "down", "reason": "absent"}
  ]}
}`

func figures() map[network.Kind]measured.Summary {
	return map[network.Kind]measured.Summary{
		network.LSP: {Counting: 9, Timed: 8, Tried: 7, Lossy: 3, Holes: 2, WorstLoss: 48_000, WorstAddedDelay: 20 * time.Millisecond, Received: 950, Lost: 50},
	}
}

func scrape(t *testing.T, state string, perSession bool) metricstest.Text {
	t.Helper()
	store := metricstest.Store(t, schema.Network(), state)
	root, err := store.Read(t.Context(), nil, yangtree.StateOnly)
	if err != nil {
		t.Fatal(err)
	}
	whole := maps.All(map[*yangtree.Node]int{root: 1})
	return metricstest.Scrape(t, Controller{Store: store, Sessions: whole, LSPs: whole, Figures: figures}.Collector(perSession))
}

func TestMetricsFollowTheState(t *testing.T) {
	scrape(t, troubled, true).Has(t,
		`pathpulse_controller_intent_revision 12`,
		`pathpulse_controller_measured_paths{figure="delay",kind="lsp"} 8`,
		`pathpulse_controller_measured_paths{figure="loss",kind="link"} 0`,
		`pathpulse_controller_lossy_paths{kind="lsp"} 3`,
		`pathpulse_controller_paths_with_mtu_hole{kind="lsp"} 2`,
		`pathpulse_controller_worst_loss_ratio{kind="lsp"} 0.048`,
		`pathpulse_controller_worst_added_delay_seconds{kind="lsp"} 0.02`,
		`pathpulse_controller_lost_packets_total{kind="lsp"} 50`,
		`pathpulse_controller_received_packets_total{kind="lsp"} 950`,
		`pathpulse_controller_link_loss_ratio{direction="return",name="edge"} 0.048`,
		`pathpulse_controller_link_round_trip_seconds{name="edge"} 0.0015`,
		`pathpulse_controller_session_lost_packets{kind="lsp-ingress",name="east",node="pe1"} 7`,
		`pathpulse_controller_nodes{status="connected"} 1`,
		`pathpulse_controller_nodes{status="silent"} 1`,
		`pathpulse_controller_nodes{status="unmanaged"} 1`,
		`pathpulse_controller_node_configs{status="failed"} 1`,
		`pathpulse_controller_node_configs{status="pending"} 0`,
		`pathpulse_controller_links{status="down"} 1`,
		`pathpulse_controller_links{status="up"} 1`,
		`pathpulse_controller_links_by_watch{watched_by="bfd"} 1`,
		`pathpulse_controller_links_by_watch{watched_by="echo"} 0`,
		`pathpulse_controller_links_by_watch{watched_by="none"} 1`,
		`pathpulse_controller_lsps{status="degraded"} 1`,
		`pathpulse_controller_lsps{status="up"} 0`,
		`pathpulse_controller_pseudowires{status="circuit-down"} 1`,
		`pathpulse_controller_tree_tails{status="up"} 2`,
		`pathpulse_controller_tree_tails{status="never-joined"} 1`,
		`pathpulse_controller_open_incidents{kind="agent"} 1`,
		`pathpulse_controller_open_incidents{kind="link"} 0`,
		`pathpulse_controller_open_incidents_by_severity{kind="agent",severity="minor"} 1`,
		`pathpulse_controller_open_incidents_by_severity{kind="agent",severity="major"} 0`,
		`pathpulse_controller_open_incidents_by_severity{kind="link",severity="critical"} 0`,
		`pathpulse_controller_silenced_incidents{kind="link"} 1`,
		`pathpulse_controller_silenced_incidents{kind="agent"} 0`,
		`pathpulse_controller_webhooks{status="failing"} 1`,
		`pathpulse_controller_webhooks{status="retrying"} 0`,
		`pathpulse_controller_webhook_pending_messages 3`,
		`pathpulse_controller_webhook_delivered_messages_total 12`,
		`pathpulse_controller_webhook_dropped_messages_total 1`,
		`pathpulse_controller_webhook_failed_tries_total 9`,
		`pathpulse_controller_sessions{kind="lsp-ingress",state="stale"} 1`,
		`pathpulse_controller_sessions_not_up{reason="absent"} 1`,
		`pathpulse_controller_session_up{kind="lsp-ingress",name="east",node="pe1"} 1`,
		`pathpulse_controller_session_up{kind="lsp-ingress",name="east",node="pe2"} 0`,
		`pathpulse_controller_session_up{kind="lsp-egress",name="a\\\"b\nc",node="p\"e\n3"} 0`,
		`pathpulse_controller_session_down_transitions_total{kind="lsp-ingress",name="east",node="pe1"} 2`,
	)
}

func TestTheManualListsWhatIsServed(t *testing.T) {
	scrape(t, troubled, true).MatchesManual(t, "../../../docs/metrics.md", prefix)
}

func TestSeriesDoNotGrowWithTheNetwork(t *testing.T) {
	list := func(entry string) string {
		entries := make([]string, 300)
		for i := range entries {
			entries[i] = fmt.Sprintf(entry, i)
		}
		return strings.Join(entries, ",")
	}
	large := scrape(t, fmt.Sprintf(`{"network": {"nodes": [%s], "links": [%s], "lsps": [%s], "incidents": [%s]}, "sessions": {"session": [%s]}}`,
		list(`{"name": "pe%d", "state": {"agent-status": "silent"}}`),
		list(`{"name": "link%d", "state": {"watched-by": "bfd", "status": "down"}}`),
		list(`{"name": "lsp%d", "state": {"status": "down"}}`),
		list(`{"id": "A%d", "status": "open", "kind": "path"}`),
		list(`{"node": "pe%d", "kind": "lsp-ingress", "name": "lsp%[1]d", "state": "down"}`)), false)
	large.Has(t, `pathpulse_controller_sessions{kind="lsp-ingress",state="down"} 300`)
	if got, want := len(large.Series()), len(scrape(t, `{}`, false).Series()); got != want {
		t.Errorf("%d series for an empty network, and %d for a large one", want, got)
	}
}

func TestReadyWhileJetStreamAnswers(t *testing.T) {
	open := func(c natsbus.HubConfig) *natsbus.Hub {
		c.Log = slog.New(slog.DiscardHandler)
		hub, err := natsbus.OpenHub(t.Context(), c)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(hub.Close)
		return hub
	}
	healthy := func() error { return nil }
	embedded := open(natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	hubs := map[string]*natsbus.Hub{"embedded": embedded, "outside": open(natsbus.HubConfig{URL: embedded.Addr()})}
	for name, hub := range hubs {
		if err := (Controller{JetStream: hub.Store(), Healthy: healthy}).Ready(); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	embedded.Close()
	for name, hub := range hubs {
		if (Controller{JetStream: hub.Store(), Healthy: healthy}).Ready() == nil {
			t.Errorf("%s: ready without a server", name)
		}
	}
}

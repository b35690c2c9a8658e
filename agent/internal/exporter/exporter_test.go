package exporter

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/testkit/metricstest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// router renders its state with the agent's own translation.
type router struct {
	Agent
	state    model.PathpulseBfd_Agent
	sessions []status.Sample
}

func newRouter() *router {
	r, state := new(router), translate.NewState("pe1", all.Kinds())
	r.Falls = new(Falls)
	r.Store = datastore.New(schema.Router(), nil, metricstest.State(func(path yangtree.Path) (*yangtree.Node, error) {
		return state.Tree(path, translate.Sources{
			Agent:    func() *model.PathpulseBfd_Agent { return &r.state },
			Sessions: func(func(*status.Status) bool) []status.Sample { return r.sessions },
		})
	}))
	return r
}

func (r *router) add(s bus.Session) {
	r.sessions = append(r.sessions, status.Sample{
		Status: status.Status{Session: s}, Counters: status.Counters{Received: 10, Sent: 11, Dropped: 12, SendFailures: 13},
	})
}

func busyRouter() *router {
	r := newRouter()
	r.state.ConfigRevision = new(uint64(7))
	r.state.Stalls = &model.PathpulseBfd_Agent_Stalls{Count: new(uint64(2)), Longest: new(uint64(35_000))}
	r.state.GetOrCreateDrops("bad-ttl").Count = new(uint64(4))
	r.state.GetOrCreateEchoRequests(3).Count = new(uint64(5))
	for address, state := range map[string]string{"192.0.2.2": "established", "192.0.2.3": "idle", "192.0.2.4": "active"} {
		r.state.GetOrCreateBgp().GetOrCreateNeighbors(address).State = &state
	}
	r.add(bus.Session{Kind: bus.LSPIngress, Name: "east", State: bus.Up, DownCount: 3,
		Timers: bus.Timers{DetectionTime: 150_000}, Verification: bus.Verification{Result: bus.Mismatch}})
	r.sessions[0].Measured = bus.Measurement{
		Loss: bus.Loss{Run: 1, Lost: 6}, Delay: bus.Delay{Probes: 9, RoundTrip: 1500}, Size: bus.Size{Expected: 1500, Largest: 1400},
	}
	r.add(bus.Session{Kind: bus.LSPIngress, Name: "west", State: bus.Up, PacketPath: bus.Kernel})
	r.add(bus.Session{Kind: bus.LSPEgress, Name: "east", State: bus.Down, Reason: bus.Timeout})
	return r
}

func TestMetricsFollowTheState(t *testing.T) {
	metricstest.Scrape(t, busyRouter().Collector(true)).Has(t,
		`pathpulse_agent_sessions{kind="lsp-ingress",state="up"} 2`,
		`pathpulse_agent_sessions{kind="lsp-egress",state="down"} 1`,
		`pathpulse_agent_sessions{kind="ip-single-hop",state="admin-down"} 0`,
		`pathpulse_agent_sessions_not_up{reason="timeout"} 1`,
		`pathpulse_agent_sessions_by_packet_path{path="kernel"} 1`,
		`pathpulse_agent_sessions_by_packet_path{path="sockets"} 0`,
		`pathpulse_agent_fec_verifications{result="mismatch"} 1`,
		`pathpulse_agent_dropped_packets_total{reason="bad-ttl"} 4`,
		`pathpulse_agent_dropped_packets_total{reason="truncated"} 0`,
		`pathpulse_agent_dropped_packets_total{reason="queue-overflow"} 0`,
		`pathpulse_agent_echo_requests_total{return_code="3"} 5`,
		`pathpulse_agent_stalls_total 2`,
		`pathpulse_agent_measured_sessions{figure="loss"} 1`,
		`pathpulse_agent_lost_packets 6`,
		`pathpulse_agent_session_lost_packets{kind="lsp-ingress",name="east",node="pe1"} 6`,
		`pathpulse_agent_session_round_trip_seconds{kind="lsp-ingress",name="east",node="pe1"} 0.0015`,
		`pathpulse_agent_session_largest_packet_bytes{kind="lsp-ingress",name="east",node="pe1"} 1400`,
		`pathpulse_agent_longest_stall_seconds 0.035`,
		`pathpulse_agent_config_revision 7`,
		`pathpulse_agent_bgp_neighbors{state="established"} 1`,
		`pathpulse_agent_bgp_neighbors{state="down"} 2`,
		`pathpulse_agent_session_up{kind="lsp-ingress",name="east",node="pe1"} 1`,
		`pathpulse_agent_session_up{kind="lsp-egress",name="east",node="pe1"} 0`,
		`pathpulse_agent_session_down_transitions_total{kind="lsp-ingress",name="east",node="pe1"} 3`,
		`pathpulse_agent_session_detection_time_seconds{kind="lsp-ingress",name="east",node="pe1"} 0.15`,
		`pathpulse_agent_session_received_packets_total{kind="lsp-ingress",name="east",node="pe1"} 10`,
		`pathpulse_agent_session_sent_packets_total{kind="lsp-ingress",name="east",node="pe1"} 11`,
		`pathpulse_agent_session_dropped_packets_total{kind="lsp-ingress",name="east",node="pe1"} 12`,
		`pathpulse_agent_session_send_failures_total{kind="lsp-ingress",name="east",node="pe1"} 13`,
	)
}

func TestTheAgentCountsItsSessionsOnEachPath(t *testing.T) {
	store, state := newRouter().Store, translate.NewState("pe1", all.Kinds())
	on := func(name string, path bus.PacketPath) *status.Status {
		return &status.Status{Session: bus.Session{Kind: bus.LSPIngress, Name: name, State: bus.Up, PacketPath: path}}
	}
	for i, step := range []struct {
		before, after *status.Status
		want          [2]float64
	}{
		{nil, on("east", bus.Sockets), [2]float64{0, 1}},
		{nil, on("west", bus.Sockets), [2]float64{0, 2}},
		{on("east", bus.Sockets), on("east", bus.Kernel), [2]float64{1, 1}},
		{on("east", bus.Kernel), nil, [2]float64{0, 1}},
	} {
		if err := state.Observe(store, step.before, step.after); err != nil {
			t.Fatal(err)
		}
		root, err := state.Tree(agentPath, translate.Sources{Agent: func() *model.PathpulseBfd_Agent { return new(model.PathpulseBfd_Agent) }})
		if err != nil {
			t.Fatal(err)
		}
		paths := root.At(agentPath).Child("packet-paths")
		if got := [2]float64{metrics.Number(paths.Child("kernel")), metrics.Number(paths.Child("sockets"))}; got != step.want {
			t.Errorf("step %d: in the kernel and on sockets are %v, want %v", i, got, step.want)
		}
	}
}

func TestTheManualListsWhatIsServed(t *testing.T) {
	metricstest.Scrape(t, busyRouter().Collector(true)).MatchesManual(t, "../../../docs/metrics.md", prefix)
}

func TestNamesAreEscaped(t *testing.T) {
	r := newRouter()
	r.add(bus.Session{Kind: bus.LSPIngress, Name: "a\"} 1\nb\\ é", State: bus.Up})
	metricstest.Scrape(t, r.Collector(true)).Has(t, `pathpulse_agent_session_up{kind="lsp-ingress",name="a\"} 1\nb\\ é",node="pe1"} 1`)
}

func TestSeriesDoNotGrowWithSessions(t *testing.T) {
	r := newRouter()
	idle := len(metricstest.Scrape(t, r.Collector(false)).Series())
	for i := range 300 {
		r.add(bus.Session{Kind: bus.LSPIngress, Name: fmt.Sprint("lsp", i), State: bus.Down, Reason: bus.Timeout})
	}
	text := metricstest.Scrape(t, r.Collector(false))
	text.Has(t, `pathpulse_agent_sessions{kind="lsp-ingress",state="down"} 300`)
	if busy := len(text.Series()); busy != idle {
		t.Errorf("%d series without sessions, and %d with them", idle, busy)
	}
}

func TestFallsOutliveTheirSessions(t *testing.T) {
	r := newRouter()
	before := bus.Session{Kind: bus.LSPEgress, Name: "east", State: bus.Down}
	for _, after := range []bus.Session{
		{State: bus.Down, DownCount: 5}, // inherited from the binding's last session
		{State: bus.Up, DownCount: 5},
		{State: bus.Up, DownCount: 5, Labels: "16"},
		{State: bus.Down, DownCount: 6},
		{State: bus.Up, DownCount: 6},
		{State: bus.AdminDown, DownCount: 6},
	} {
		after.Kind, after.Name = before.Kind, before.Name
		r.Falls.Observe(&before, &after)
		before = after
	}
	const once = `pathpulse_agent_down_transitions_total{kind="lsp-egress"} 1`
	r.add(before)
	metricstest.Scrape(t, r.Collector(false)).Has(t, once)
	r.sessions = nil
	metricstest.Scrape(t, r.Collector(false)).Has(t, once, `pathpulse_agent_sessions{kind="lsp-egress",state="admin-down"} 0`)
}

func TestReadyUnlessTheSpeakerFails(t *testing.T) {
	r := busyRouter()
	r.StateDir = t.TempDir()
	if err := r.Ready(); err != nil {
		t.Errorf("with a session and neighbours down: %v", err)
	}
	r.state.Bgp.Error = new("port 179 is taken")
	if err := r.Ready(); err == nil || !strings.Contains(err.Error(), "port 179 is taken") {
		t.Errorf("got %v", err)
	}
}

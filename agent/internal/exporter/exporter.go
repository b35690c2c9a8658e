// Package exporter defines the agent's Prometheus metrics, and when it is ready.
package exporter

import (
	"context"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const prefix = "pathpulse_agent_"

// percent is a unit for metrics.Leaf.
const percent = 100

var (
	agentPath    = yangtree.MustPath("/agent")
	sessionsPath = yangtree.MustPath("/sessions")
)

// Agent implements metrics.Source.
type Agent struct {
	Store *datastore.Store
	Falls *Falls
	// StateDir is where commits are stored.
	StateDir string
	// Identity is nil without TLS.
	Identity *pki.Identity
}

// Ready does not depend on the controller or on NATS, which an agent outlives,
// nor on sessions, which are down when the network is.
func (a Agent) Ready() error {
	if err := statedir.CheckRoom(a.StateDir); err != nil {
		return fmt.Errorf("no commit can be stored: %w", err)
	}
	root, err := a.Store.Read(context.Background(), agentPath, yangtree.StateOnly)
	if err != nil {
		return err
	}
	if problem := bgp(root).Child("error"); problem != nil {
		return fmt.Errorf("the BGP speaker does not run as configured: %s", problem.Value())
	}
	return nil
}

// Collector returns the agent's metrics.
func (a Agent) Collector(perSession bool) prometheus.Collector {
	families := append(metrics.Sessions(prefix, perSession), []metrics.Family{{
		Name: prefix + "down_transitions_total", Help: "Times that any session end fell from up to down.",
		Counter: true, Labels: []string{"kind"}, Read: a.Falls.read,
	}, {
		Name: prefix + "dropped_packets_total", Help: "Packets that were dropped, by the check that they failed.",
		Counter: true, Labels: []string{"reason"}, Read: readDrops,
	}, {
		Name: prefix + "echo_requests_total", Help: "LSP Ping echo requests that were judged, by verdict.",
		Counter: true, Labels: []string{"return_code"}, Read: readEchoRequests,
	}, {
		Name: prefix + "reflected_packets_total", Help: "S-BFD packets that the reflector has answered.",
		Counter: true, Read: metrics.Leaf("/agent/reflector/answered", metrics.Ones),
	}, {
		Name: prefix + "stalls_total", Help: "Times that the machine held up the packet loop.",
		Counter: true, Read: metrics.Leaf("/agent/stalls/count", metrics.Ones),
	}, {
		Name: prefix + "longest_stall_seconds", Help: "The longest stall since the agent started.",
		Read: metrics.Leaf("/agent/stalls/longest", metrics.Microseconds),
	}, {
		Name: prefix + "certificate_expiry_timestamp_seconds", Help: "When the agent's certificate expires, and its authority's.",
		Labels: []string{"holder"}, Read: a.readCertificates,
	}, {
		Name: prefix + "stalled_falls_total", Help: "Falls of session ends that the agent's own stalls may have caused.",
		Counter: true, Read: metrics.Leaf("/agent/load/stalled-falls", metrics.Ones),
	}, {
		Name: prefix + "overloaded", Help: "1 while the agent cannot keep up with its sessions as configured.",
		Read: readOverloaded,
	}, {
		Name: prefix + "load_ratio", Help: "What the sessions would take of the agent's capacity, as configured.",
		Read: metrics.Leaf("/agent/load/percent", percent),
	}, {
		Name: prefix + "slowed_sessions", Help: "Session ends that the agent runs slower than configured.",
		Read: metrics.Leaf("/agent/load/slowed", metrics.Ones),
	}, {
		Name: prefix + "refused_sessions", Help: "Session ends that the agent has no room for.",
		Read: metrics.Leaf("/agent/load/refused", metrics.Ones),
	}, {
		Name: prefix + "config_revision", Help: "Rises by one with each commit that changes the config.",
		Read: metrics.Leaf("/agent/config-revision", metrics.Ones),
	}, {
		Name: prefix + "bgp_neighbors", Help: "BGP neighbours, by whether their session is established.",
		Labels: []string{"state"}, Read: readNeighbors,
	}}...)
	if perSession {
		families = append(families,
			metrics.SessionCounter(prefix+"session_received_packets_total", "Packets that the session end accepted.", "/counters/received"),
			metrics.SessionCounter(prefix+"session_sent_packets_total", "Packets that the session end sent.", "/counters/sent"),
			metrics.SessionCounter(prefix+"session_dropped_packets_total", "Packets for the session end that failed a check.", "/counters/dropped"),
			metrics.SessionCounter(prefix+"session_send_failures_total", "Packets of the session end that the kernel would not send.", "/counters/send-failures"),
		)
	}
	families = append(families, figureFamilies(perSession)...)
	return metrics.NewCollector(a.Store, families, agentPath, sessionsPath)
}

// readDrops gives a zero for the reasons that have not occurred, since rate()
// misses the first drops of a series that begins with them.
func readDrops(root *yangtree.Node, emit metrics.Emit) {
	counts := make(map[string]float64)
	for reason := range drop.Reasons {
		counts[reason.String()] = 0
	}
	for entry := range root.At(agentPath).Child("drops").Entries() {
		counts[entry.Child("reason").Value()] = metrics.Number(entry.Child("count"))
	}
	for reason, count := range counts {
		emit(count, reason)
	}
}

func readOverloaded(root *yangtree.Node, emit metrics.Emit) {
	if root.At(agentPath).Child("load").Child("overloaded").Value() == "true" {
		emit(1)
	} else {
		emit(0)
	}
}

func readEchoRequests(root *yangtree.Node, emit metrics.Emit) {
	for entry := range root.At(agentPath).Child("echo-requests").Entries() {
		emit(metrics.Number(entry.Child("count")), entry.Child("return-code").Value())
	}
}

func readNeighbors(root *yangtree.Node, emit metrics.Emit) {
	var established, down float64
	for neighbor := range bgp(root).Child("neighbors").Entries() {
		if neighbor.Child("state").Value() == "established" {
			established++
		} else {
			down++
		}
	}
	emit(established, "established")
	emit(down, "down")
}

func bgp(root *yangtree.Node) *yangtree.Node { return root.At(agentPath).Child("bgp") }

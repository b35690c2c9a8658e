// Package exporter defines the controller's Prometheus metrics, and when it is
// ready.
package exporter

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/pathpulse/pathpulse/controller/internal/certwatch"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/measured"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	prefix       = "pathpulse_controller_"
	readyTimeout = 2 * time.Second
)

// Samples yields roots of state, each with the number of times that it counts.
type Samples = iter.Seq2[*yangtree.Node, int]

// Controller implements metrics.Source.
type Controller struct {
	Store *datastore.Store
	// Sessions and LSPs are too many to be read from the store for each count.
	Sessions, LSPs Samples
	// Figures sums up loss, delay and size.
	Figures func() map[network.Kind]measured.Summary
	// JetStream is the one that holds the intent.
	JetStream jetstream.JetStream
	// Healthy fails while the controller knows that it cannot store, or is revoked.
	Healthy func() error
	// Certificates may be nil.
	Certificates *certwatch.Watcher
}

// Ready asks JetStream, without which no commit is stored. It does not depend on
// the agents: a controller is most needed when they are in trouble.
func (c Controller) Ready() error {
	if err := c.Healthy(); err != nil {
		return err
	}
	if !c.JetStream.Conn().IsConnected() {
		return errors.New("not connected to NATS")
	}
	ctx, cancel := context.WithTimeout(context.Background(), readyTimeout)
	defer cancel()
	if _, err := c.JetStream.AccountInfo(ctx); err != nil {
		return fmt.Errorf("JetStream does not answer: %w", err)
	}
	return nil
}

// Collector returns the controller's metrics.
func (c Controller) Collector(perSession bool) prometheus.Collector {
	status := []string{"status"}
	families, paths := metrics.Sessions(prefix, perSession), []yangtree.Path(nil)
	for i, f := range metrics.Sessions(prefix, false) {
		families[i].Read = total(c.Sessions, f.Read)
	}
	for _, name := range []string{"nodes", "links", "loops", "loop-plans", "pseudowires", "trees", "incidents", "controllers", "webhooks", "state"} {
		paths = append(paths, yangtree.MustPath("/network/"+name))
	}
	if perSession {
		paths = append(paths, yangtree.MustPath("/sessions"))
		families = append(families, linkFamilies()...)
	}
	families = append(families, []metrics.Family{{
		Name: prefix + "nodes", Help: "Nodes, by whether their agent is heard.",
		Labels: status, Read: metrics.Census[model.E_PathpulseNetwork_AgentStatus]("/network/nodes/state/agent-status"),
	}, {
		Name: prefix + "node_configs", Help: "Managed nodes, by whether they have the config that they should.",
		Labels: status, Read: metrics.Census[model.E_PathpulseNetwork_SyncStatus]("/network/nodes/state/sync-status"),
	}, {
		Name: prefix + "links", Help: "Links that are watched in their own right, by status.",
		Labels: status, Read: metrics.Census[model.E_PathpulseNetwork_PathStatus]("/network/links/state/status"),
	}, {
		Name: prefix + "links_by_watch", Help: "Links, by the best means that watches them.",
		Labels: []string{"watched_by"}, Read: metrics.Census[model.E_PathpulseNetwork_LinkWatch]("/network/links/state/watched-by"),
	}, {
		Name: prefix + "lsps", Help: "Monitored LSPs, by status.",
		Labels: status, Read: total(c.LSPs, metrics.Census[model.E_PathpulseNetwork_PathStatus]("/network/lsps/state/status")),
	}, {
		Name: prefix + "loops", Help: "Planned loops, by status.",
		Labels: status, Read: metrics.Census[model.E_PathpulseNetwork_PathStatus]("/network/loops/state/status"),
	}, {
		Name: prefix + "loop_gaps", Help: "Links that a plan of loops does not cover, or does not tell apart.",
		Labels: []string{"kind"}, Read: metrics.Census[model.E_PathpulseNetwork_LoopGap]("/network/loop-plans/state/gaps/kind"),
	}, {
		Name: prefix + "pseudowires", Help: "Pseudowires, by status.",
		Labels: status, Read: metrics.Census[model.E_PathpulseNetwork_PseudowireStatus]("/network/pseudowires/state/status"),
	}, {
		Name: prefix + "tree_tails", Help: "The tails of all trees, by status.",
		Labels: status, Read: metrics.Census[model.E_PathpulseNetwork_TailStatus]("/network/trees/tails/state/status"),
	}, {
		Name: prefix + "open_incidents", Help: "Open incidents that are not silenced, by kind.",
		Labels: []string{"kind"}, Read: openIncidents(false),
	}, {
		Name: prefix + "open_incidents_by_severity", Help: "Open incidents that are not silenced, by kind and present severity.",
		Labels: []string{"kind", "severity"}, Read: openIncidentsBySeverity,
	}, {
		Name: prefix + "silenced_incidents", Help: "Open incidents that maintenance explains, by kind.",
		Labels: []string{"kind"}, Read: openIncidents(true),
	}, {
		Name: prefix + "maintenance_windows", Help: "Nodes and links that are in maintenance now, by whether it has an end.",
		Labels: []string{"kind", "end"}, Read: c.inMaintenance,
	}, {
		Name: prefix + "controllers", Help: "The controllers of the cluster, by their role as this one hears it.",
		Labels: []string{"role"}, Read: metrics.Census[model.E_PathpulseNetwork_ControllerRole]("/network/controllers/role"),
	}, {
		Name: prefix + "certificate_expiry_timestamp_seconds", Help: "When the first known certificate of each kind of holder expires.",
		Labels: []string{"holder"}, Read: c.readCertificates,
	}, {
		Name: prefix + "intent_revision", Help: "Rises by one with each commit that changes the intent.",
		Read: metrics.Leaf("/network/state/revision", metrics.Ones),
	}}...)
	families = append(families, tailFamilies()...)
	families = append(families, webhookFamilies()...)
	families = append(families, c.figureFamilies()...)
	return metrics.NewCollector(c.Store, families, paths...)
}

// total adds up the counts of a family whose labels are enumerations.
func total(samples Samples, count func(*yangtree.Node, metrics.Emit)) func(*yangtree.Node, metrics.Emit) {
	return func(_ *yangtree.Node, emit metrics.Emit) {
		sums := map[string]float64{}
		add := func(root *yangtree.Node, times int) {
			count(root, func(n float64, labels ...string) { sums[strings.Join(labels, " ")] += n * float64(times) })
		}
		add(nil, 0) // Every series is there, even with no sample.
		for root, times := range samples {
			add(root, times)
		}
		for labels, sum := range sums {
			emit(sum, strings.Fields(labels)...)
		}
	}
}

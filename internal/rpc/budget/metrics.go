package budget

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

var (
	heldDesc = prometheus.NewDesc("pathpulse_clients_memory_bytes",
		"Memory that is charged to clients' requests, replies and subscriptions.", []string{"group"}, nil)
	sizeDesc = prometheus.NewDesc("pathpulse_clients_memory_limit_bytes",
		"Memory that a group of clients may hold, besides one oversize request or reply.", []string{"group"}, nil)
	refusalsDesc = prometheus.NewDesc("pathpulse_clients_refusals_total",
		"Times that a client was refused for being at its limit of a resource.", []string{"group", "resource"}, nil)
)

// Describe implements prometheus.Collector.
func (b *Budget) Describe(out chan<- *prometheus.Desc) {
	out <- heldDesc
	out <- sizeDesc
	out <- refusalsDesc
}

// Collect implements prometheus.Collector.
func (b *Budget) Collect(out chan<- prometheus.Metric) {
	for _, metric := range b.metrics() {
		out <- metric
	}
}

func (b *Budget) metrics() (all []prometheus.Metric) {
	add := func(desc *prometheus.Desc, kind prometheus.ValueType, value int, labels ...string) {
		all = append(all, prometheus.MustNewConstMetric(desc, kind, float64(value), labels...))
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for name, pool := range b.pools {
		resource := strings.ToLower(strings.ReplaceAll(name, " ", "-"))
		pool.mu.Lock()
		for group := range groups {
			add(refusalsDesc, prometheus.CounterValue, pool.refused[group], group.String(), resource)
			if pool == b.memory {
				add(heldDesc, prometheus.GaugeValue, b.heldBy(group), group.String())
				add(sizeDesc, prometheus.GaugeValue, pool.sizes[group], group.String())
			}
		}
		pool.mu.Unlock()
	}
	return all
}

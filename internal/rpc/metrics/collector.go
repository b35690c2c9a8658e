// Package metrics serves a datastore's state to Prometheus. The state is read at
// each scrape, so metrics cost nothing in between and agree with gNMI.
package metrics

import (
	"context"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Family is one metric, and how its series are found in a state tree.
type Family struct {
	Name, Help string
	Labels     []string
	// Counter is set if the values only rise.
	Counter bool
	Read    func(root *yangtree.Node, emit Emit)
}

// Emit takes one series, with a value for each of its family's labels.
type Emit func(value float64, labels ...string)

func (f *Family) desc() *prometheus.Desc { return prometheus.NewDesc(f.Name, f.Help, f.Labels, nil) }

type collector struct {
	store    *datastore.Store
	paths    []yangtree.Path
	families []Family
}

// NewCollector returns a collector of families that need only the state under
// the paths.
func NewCollector(store *datastore.Store, families []Family, paths ...yangtree.Path) prometheus.Collector {
	return &collector{store, paths, families}
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, f := range c.families {
		out <- f.desc()
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	root, err := c.read()
	if err != nil {
		// The scrape fails, since counts of zero would say that all is well.
		out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	for _, f := range c.families {
		desc, kind := f.desc(), prometheus.GaugeValue
		if f.Counter {
			kind = prometheus.CounterValue
		}
		f.Read(root, func(value float64, labels ...string) {
			metric, err := prometheus.NewConstMetric(desc, kind, value, labels...)
			if err != nil {
				metric = prometheus.NewInvalidMetric(desc, err)
			}
			out <- metric
		})
	}
}

func (c *collector) read() (*yangtree.Node, error) {
	root := c.store.Schema().Empty()
	for _, path := range c.paths {
		state, err := c.store.Read(context.Background(), path, yangtree.StateOnly)
		if err != nil {
			return nil, fmt.Errorf("reading %s: %w", path, err)
		}
		root = yangtree.Merge(root, state)
	}
	return root, nil
}

package exporter

import (
	"time"

	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// inMaintenance counts the nodes and links that are being worked on now.
func (c Controller) inMaintenance(_ *yangtree.Node, emit metrics.Emit) {
	network, now := c.Store.Config().Child("network"), time.Now()
	for _, kind := range []string{"node", "link"} {
		var ending, endless float64
		for entry := range network.Child(kind + "s").Entries() {
			work := entry.Child("maintenance")
			from, _ := time.Parse(time.RFC3339, work.Child("from").Value()) // An open end is zero.
			until, _ := time.Parse(time.RFC3339, work.Child("until").Value())
			switch {
			case work == nil || now.Before(from):
			case until.IsZero():
				endless++
			case now.Before(until):
				ending++
			}
		}
		emit(ending, kind, "set")
		emit(endless, kind, "none")
	}
}

package exporter

import (
	"github.com/pathpulse/pathpulse/controller/internal/monitor/measured"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// million is the unit of a leaf in parts per million.
const million = 1e6

var (
	measuredKinds = []network.Kind{network.OwnSession, network.LSP, network.Pseudowire, network.Tree, network.PlannedLoop}
	linksPath     = yangtree.MustPath("/network/links")
)

// figureFamilies have a series for each kind of path, and none for each path.
func (c Controller) figureFamilies() []metrics.Family {
	each := func(read func(kind string, s measured.Summary, emit metrics.Emit)) func(*yangtree.Node, metrics.Emit) {
		return func(_ *yangtree.Node, emit metrics.Emit) {
			summaries := c.Figures()
			for _, kind := range measuredKinds {
				read(string(kind), summaries[kind], emit)
			}
		}
	}
	byKind := func(f metrics.Family, value func(measured.Summary) float64) metrics.Family {
		f.Name, f.Labels = prefix+f.Name, []string{"kind"}
		f.Read = each(func(kind string, s measured.Summary, emit metrics.Emit) { emit(value(s), kind) })
		return f
	}
	return []metrics.Family{
		{
			Name: prefix + "measured_paths", Help: "Links and paths that have a figure of loss, delay or size.", Labels: []string{"kind", "figure"},
			Read: each(func(kind string, s measured.Summary, emit metrics.Emit) {
				emit(float64(s.Counting), kind, "loss")
				emit(float64(s.Timed), kind, "delay")
				emit(float64(s.Tried), kind, "size")
			}),
		},
		byKind(metrics.Family{Name: "lossy_paths", Help: "Links and paths that have lost a packet in about the last minute."},
			func(s measured.Summary) float64 { return float64(s.Lossy) }),
		byKind(metrics.Family{Name: "paths_with_mtu_hole", Help: "Links and paths that drop large packets which they should carry."},
			func(s measured.Summary) float64 { return float64(s.Holes) }),
		byKind(metrics.Family{Name: "worst_loss_ratio", Help: "The highest recent loss of any link or path, in one direction."},
			func(s measured.Summary) float64 { return float64(s.WorstLoss) / million }),
		byKind(metrics.Family{Name: "worst_added_delay_seconds", Help: "The most that any link or path is slower than its baseline, in one direction."},
			func(s measured.Summary) float64 { return s.WorstAddedDelay.Seconds() }),
		byKind(metrics.Family{Name: "received_packets_total", Help: "Numbered packets that have arrived.", Counter: true},
			func(s measured.Summary) float64 { return float64(s.Received) }),
		byKind(metrics.Family{Name: "lost_packets_total", Help: "Packets that were lost, other than to outages and to the agents' own stalls.", Counter: true},
			func(s measured.Summary) float64 { return float64(s.Lost) }),
	}
}

// linkFamilies have series for each link.
func linkFamilies() []metrics.Family {
	return []metrics.Family{{
		Name: prefix + "link_loss_ratio", Help: "The recent loss of the link's own session. Forward is from a to z.",
		Labels: []string{"name", "direction"},
		Read: func(root *yangtree.Node, emit metrics.Emit) {
			for link := range root.At(linksPath).Entries() {
				for _, direction := range []string{"forward", "return"} {
					if recent := link.Child("state").Child("loss").Child(direction).Child("recent"); recent != nil {
						emit(metrics.Number(recent)/million, link.Child("name").Value(), direction)
					}
				}
			}
		},
	}, {
		Name: prefix + "link_round_trip_seconds", Help: "The round trip across the link.", Labels: []string{"name"},
		Read: func(root *yangtree.Node, emit metrics.Emit) {
			for link := range root.At(linksPath).Entries() {
				if trip := link.Child("state").Child("delay").Child("round-trip"); trip != nil {
					emit(metrics.Number(trip)/metrics.Microseconds, link.Child("name").Value())
				}
			}
		},
	}}
}

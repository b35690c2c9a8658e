package exporter

import (
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func figureFamilies(perSession bool) []metrics.Family {
	families := []metrics.Family{{
		Name: prefix + "measured_sessions", Help: "Session ends that have a figure of loss, delay or size.", Labels: []string{"figure"},
		Read: func(root *yangtree.Node, emit metrics.Emit) {
			for _, figure := range []string{"loss", "delay", "size"} {
				var count float64
				for s := range root.At(sessionsPath).Child("session").Entries() {
					if s.Child(figure) != nil {
						count++
					}
				}
				emit(count, figure)
			}
		},
	}, {
		Name: prefix + "lost_packets", Help: "The packets that the present session ends have lost.",
		Read: func(root *yangtree.Node, emit metrics.Emit) {
			var lost float64
			for s := range root.At(sessionsPath).Child("session").Entries() {
				lost += metrics.Number(s.Child("lost-packets"))
			}
			emit(lost)
		},
	}}
	if !perSession {
		return families
	}
	return append(families,
		metrics.SessionGauge(prefix+"session_round_trip_seconds", "The round trip of the session end's probes.", "/delay/round-trip", metrics.Microseconds),
		metrics.SessionGauge(prefix+"session_largest_packet_bytes", "The largest packet from the session end that arrives.", "/size/largest", metrics.Ones))
}

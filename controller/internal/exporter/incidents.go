package exporter

import (
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func isOpen(incident *yangtree.Node) bool     { return incident.Child("status").Value() == "open" }
func isSilenced(incident *yangtree.Node) bool { return incident.Child("silenced-by") != nil }

func openIncidents(silenced bool) func(*yangtree.Node, metrics.Emit) {
	return func(root *yangtree.Node, emit metrics.Emit) {
		open := make(map[string]float64)
		for incident := range root.Child("network").Child("incidents").Entries() {
			if isOpen(incident) && isSilenced(incident) == silenced {
				open[incident.Child("kind").Value()]++
			}
		}
		for _, kind := range metrics.Names[model.E_PathpulseNetwork_IncidentKind]() {
			emit(open[kind], kind)
		}
	}
}

func openIncidentsBySeverity(root *yangtree.Node, emit metrics.Emit) {
	type class struct{ kind, severity string }
	open := make(map[class]float64)
	for incident := range root.Child("network").Child("incidents").Entries() {
		if isOpen(incident) && !isSilenced(incident) {
			open[class{incident.Child("kind").Value(), incident.Child("severity").Value()}]++
		}
	}
	for _, kind := range metrics.Names[model.E_PathpulseNetwork_IncidentKind]() {
		for _, severity := range metrics.Names[model.E_PathpulseNetwork_IncidentSeverity]() {
			emit(open[class{kind, severity}], kind, severity)
		}
	}
}

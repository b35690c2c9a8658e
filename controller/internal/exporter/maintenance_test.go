package exporter

import (
	"maps"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/metricstest"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestMaintenanceIsCountedWhileItLasts(t *testing.T) {
	intent, err := schema.Network().ParseFile("intent", []byte(`network:
  nodes:
    - {name: a, maintenance: {}}
    - {name: b, maintenance: {from: "2001-01-01T00:00:00Z"}}
    - {name: c, maintenance: {from: "2999-01-01T00:00:00Z"}}
    - {name: d}
  links:
    - {name: ab, a: {node: a}, z: {node: b}, maintenance: {until: "2999-01-01T00:00:00Z"}}
    - {name: bc, a: {node: b}, z: {node: c}, maintenance: {until: "2001-01-01T00:00:00Z"}}
`))
	store := metricstest.Store(t, schema.Network(), `{}`)
	if err == nil {
		err = store.Edit(t.Context(), "test", []yangtree.Edit{{Op: yangtree.Replace, Value: intent.Root}})
	}
	if err != nil {
		t.Fatal(err)
	}
	none := maps.All(map[*yangtree.Node]int{})
	metricstest.Scrape(t, Controller{Store: store, Figures: figures, Sessions: none, LSPs: none}.Collector(false)).Has(t,
		`pathpulse_controller_maintenance_windows{end="none",kind="node"} 2`,
		`pathpulse_controller_maintenance_windows{end="set",kind="node"} 0`,
		`pathpulse_controller_maintenance_windows{end="none",kind="link"} 0`,
		`pathpulse_controller_maintenance_windows{end="set",kind="link"} 1`,
	)
}

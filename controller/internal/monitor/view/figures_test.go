package view

import (
	"log/slog"
	"slices"
	"testing"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestFiguresThatAreRemovedLeaveNoEntry(t *testing.T) {
	v := New(Config{Log: slog.New(slog.DiscardHandler)})
	stateOf := func(k RowKey) yangtree.Path {
		return Entry("trees", k.Name).Child("tails", "node", k.Node).Child("state")
	}
	table := NewFigureTable(v, "trees", stateOf, func(Leaves) ygot.GoStruct {
		return &model.PathpulseNetwork_Network_Trees_Tails_State{Detail: new("measured")}
	})
	shows := func(want ...string) {
		t.Helper()
		root := v.MeasuredState(yangtree.MustPath("/network/trees"))
		if got := yangtree.ValuesAt("network/trees/name", "network/trees/tails/node")(root); !slices.Equal(got, want) {
			t.Errorf("the state has %v, want %v", got, want)
		}
	}
	table.Put(network.TailID("tv", "w1"), new(Figures))
	table.Put(network.TailID("tv", "w2"), new(Figures))
	shows("tv", "w1", "w2")
	table.Put(network.TailID("tv", "w1"), nil)
	shows("tv", "w2")
	table.Put(network.TailID("tv", "w2"), nil)
	shows()
}

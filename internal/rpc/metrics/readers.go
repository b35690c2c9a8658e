package metrics

import (
	"cmp"
	"reflect"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// The units of leaves, as how many of them make Prometheus's base unit.
const (
	Ones         = 1
	Microseconds = 1e6
)

// Number returns the value of an unsigned leaf, or 0 if it is absent.
func Number(leaf *yangtree.Node) float64 {
	n, _ := leaf.Scalar().(uint64)
	return float64(n)
}

// Leaf reads the one series of a family without labels.
func Leaf(path string, unit float64) func(*yangtree.Node, Emit) {
	at := yangtree.MustPath(path)
	return func(root *yangtree.Node, emit Emit) { emit(Number(root.At(at)) / unit) }
}

// Names returns the YANG names of a generated enumeration's values.
func Names[E ~int64]() []string {
	var names []string
	for _, definition := range model.ΛEnum[reflect.TypeFor[E]().Name()] {
		names = append(names, definition.Name)
	}
	return names
}

// Census counts the leaves that match a pattern, by value. Each value of the
// enumeration E has a series, so that an alert sees zero and not a gap.
func Census[E ~int64](pattern string) func(*yangtree.Node, Emit) {
	at := yangtree.MustPath(pattern)
	return func(root *yangtree.Node, emit Emit) {
		counts := make(map[string]float64)
		for _, leaf := range root.Select(at) {
			counts[leaf.Value()]++
		}
		for _, name := range Names[E]() {
			emit(counts[name], name)
		}
	}
}

// enumLabel returns an enumeration's value as a label. The tree leaves out one
// that the model lacks, as from a newer agent.
func enumLabel(leaf *yangtree.Node) string { return cmp.Or(leaf.Value(), "unknown") }

// Package bench measures the built binary. `make bench` runs it, as root, on a
// machine that is doing nothing else. Each figure is printed beside its target. A
// benchmark fails if its ratio to a baseline of the same run is worse than the one in
// testdata/ratios.json, or if it cannot measure.
package bench

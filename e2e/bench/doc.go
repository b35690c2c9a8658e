// Package bench measures the built binary against its targets. `make bench` runs
// it, as root, on a machine that is doing nothing else. A benchmark that misses a
// target still reports its figures, and then fails.
package bench

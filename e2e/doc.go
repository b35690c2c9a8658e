// Package e2e tests the built binary through its command line, on real labs.
//
// The tests need Linux, and either root or user namespaces. Without those they
// are skipped, unless CI is set.
package e2e

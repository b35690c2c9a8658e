// Package conformance has only tests. They hold the manual to the tests that it names.
package conformance

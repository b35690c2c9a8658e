// Package conformance has only tests. They hold the manual to the tests that it
// names, and to the files and headings that it links to.
package conformance

// Package conformance has only tests, which check the manual: the tests that it names exist,
// only the developers' pages name any, and its links lead to files and headings that exist.
package conformance

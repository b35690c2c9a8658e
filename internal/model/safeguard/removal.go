// Package safeguard finds the changes of config that are valid, and are more likely
// a slip than meant: a mass removal, the undoing of later commits, and odd values.
package safeguard

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// fewPaths is how many there must be before removing over half of them is a mass removal.
	fewPaths = 10
	// mostNamed keeps a refusal within the size of a gRPC status.
	mostNamed = 8
)

// Removal is a change that stops the monitoring of all paths, or of most.
type Removal struct {
	Removed []Path `json:"removed"`
	// Of is how many were monitored before.
	Of int `json:"of"`
}

// MassRemoval compares two intents, or two configs of a router. It returns nil unless
// the change removes all paths, or over half of ten or more. One that is renamed stays.
func MassRemoval(before, after *yangtree.Node) *Removal {
	was, is := monitored(before), monitored(after)
	// An open egress counts only where it is all there is. Else it would hide that every session goes.
	if sessions := slices.DeleteFunc(slices.Clone(was), monitoredPath.isOpenEgress); len(sessions) > 0 {
		was = sessions
	}
	removed := unmatched(was, is)
	if !isMass(len(removed), len(was)) {
		return nil
	}
	added := map[string]int{}
	for _, p := range unmatched(is, was) {
		added[p.likeness()]++
	}
	r := &Removal{Of: len(was)}
	for _, p := range removed {
		if likeness := p.likeness(); added[likeness] > 0 {
			added[likeness]--
		} else {
			r.Removed = append(r.Removed, p.Path)
		}
	}
	if !isMass(len(r.Removed), r.Of) {
		return nil
	}
	return r
}

func isMass(removed, of int) bool {
	return removed > 0 && removed == of || of >= fewPaths && 2*removed > of
}

// unmatched returns those of paths that have no namesake among the others.
func unmatched(paths, others []monitoredPath) []monitoredPath {
	names := make(map[Path]bool, len(others))
	for _, p := range others {
		names[p.Path] = true
	}
	return slices.DeleteFunc(slices.Clone(paths), func(p monitoredPath) bool { return names[p.Path] })
}

// String says what goes, as in `12 of 20 monitored paths: lsp "a", tree "b" and 10 more`.
func (r *Removal) String() string {
	count := fmt.Sprintf("%d of %d monitored paths", len(r.Removed), r.Of)
	if r.Of == 1 {
		count = "the only monitored path"
	} else if len(r.Removed) == r.Of {
		count = fmt.Sprintf("all %d monitored paths", r.Of)
	}
	return count + ": " + firstFew(r.Removed, func(p Path) string { return fmt.Sprintf("%s %.60q", p.Kind, p.Name) })
}

// firstFew words the first items of a list, and counts the rest.
func firstFew[T any](items []T, word func(T) string) string {
	var words []string
	for _, item := range items[:min(len(items), mostNamed)] {
		words = append(words, word(item))
	}
	if rest := len(items) - len(words); rest > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(words, ", "), rest)
	}
	return strings.Join(words, ", ")
}

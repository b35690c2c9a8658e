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
	// Disabled is how many of Removed stay in the config, with admin-down.
	Disabled int `json:"disabled,omitzero"`
}

// MassRemoval compares two intents, or two configs of a router. It returns nil unless the change
// removes or disables all paths, or over half of ten or more. One that is renamed stays.
func MassRemoval(before, after *yangtree.Node) *Removal {
	was, is := monitored(before), monitored(after)
	// Paths that were admin-down already must not hide that all the others stop. They are
	// still config that a slip can wipe, so the change is judged with them and without.
	deleted := massRemoval(was, is)
	stopped := massRemoval(enabled(was), enabled(is))
	if stopped == nil && deleted == nil {
		return receiversRemoved(before.Child("network"), after.Child("network"), enabled(was))
	}
	if stopped == nil || deleted != nil && len(deleted.Removed) >= len(stopped.Removed) {
		return deleted
	}
	remaining := pathSet(is)
	for _, p := range stopped.Removed {
		if remaining[p] {
			stopped.Disabled++
		}
	}
	return stopped
}

func enabled(paths []monitoredPath) []monitoredPath {
	return slices.DeleteFunc(slices.Clone(paths), monitoredPath.isDisabled)
}

func massRemoval(was, is []monitoredPath) *Removal {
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
	names := pathSet(others)
	return slices.DeleteFunc(slices.Clone(paths), func(p monitoredPath) bool { return names[p.Path] })
}

func pathSet(paths []monitoredPath) map[Path]bool {
	set := make(map[Path]bool, len(paths))
	for _, p := range paths {
		set[p.Path] = true
	}
	return set
}

// String says what goes, as in `12 of 20 monitored paths: lsp "a", tree "b" and 10 more`.
func (r *Removal) String() string {
	count := fmt.Sprintf("%d of %d monitored paths", len(r.Removed), r.Of)
	if r.Of == 1 {
		count = "the only monitored path"
	} else if len(r.Removed) == r.Of {
		count = fmt.Sprintf("all %d monitored paths", r.Of)
	}
	if r.Disabled > 0 {
		count += fmt.Sprintf(", counting %d set admin-down", r.Disabled)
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

package correlate

import (
	"fmt"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// Impact is a list of paths, in the lists that published incidents have.
type Impact struct {
	LSPs, Pseudowires []string
	// Trees holds the nodes that are each tree's tails.
	Trees map[string][]string
}

// ImpactOf sorts paths into those lists.
func ImpactOf(paths []network.PathID) Impact {
	var impact Impact
	for _, id := range paths {
		switch id.Kind {
		case network.LSP:
			impact.LSPs = append(impact.LSPs, id.Name)
		case network.Pseudowire:
			impact.Pseudowires = append(impact.Pseudowires, id.Name)
		case network.Tree:
			if impact.Trees == nil {
				impact.Trees = map[string][]string{}
			}
			impact.Trees[id.Name] = append(impact.Trees[id.Name], id.Tail)
		default:
		}
	}
	return impact
}

// PathNames returns the name of each path.
func PathNames(paths []network.PathID) []string {
	var names []string
	for _, id := range paths {
		names = append(names, id.Name)
	}
	return names
}

// describeImpact returns a sentence for each kind of path, and some for the sites that are tails.
// Channels has how many each of those receives, where that is known.
func describeImpact(paths []network.PathID, channels map[string]int, verb string) (sentences []string) {
	names := map[network.Kind][]string{}
	for _, id := range paths {
		if id.Kind != network.OwnSession && id.Tail == "" {
			names[id.Kind] = append(names[id.Kind], id.Name)
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(names)) {
		sentences = append(sentences, fmt.Sprintf("%s %s: %s", count(len(names[kind]), kind.Noun()), verb, List(names[kind], "and")))
	}
	return append(sentences, describeSites(paths, channels, verb)...)
}

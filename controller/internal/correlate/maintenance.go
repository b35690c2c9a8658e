package correlate

import (
	"slices"
	"time"
)

// Window is a time of maintenance, by the wall clock. Either end may be zero for open.
type Window struct{ From, Until time.Time }

func (w *Window) open(clock *clock) bool {
	return w != nil && clock.reached(w.From) && (w.Until.IsZero() || !clock.reached(w.Until))
}

// silencedBy returns the links and nodes whose maintenance explains a cause. Each
// of its parts must have one.
func silencedBy(n Network, sites [][]string, clock *clock) (names []string) {
	for _, site := range sites {
		before := len(names)
		for _, name := range site {
			if n.Maintenance(name).open(clock) {
				names = append(names, name)
			}
		}
		if len(names) == before {
			return nil
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

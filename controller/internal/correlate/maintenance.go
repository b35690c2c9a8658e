package correlate

import (
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
)

// within reports whether a time of maintenance, if there is one, has begun and not ended.
func (c *clock) within(w *intended.Window) bool {
	return w != nil && c.reached(w.From) && (w.Until.IsZero() || !c.reached(w.Until))
}

// silencedBy returns the links and nodes whose maintenance explains a cause. Each
// of its parts must have one.
func silencedBy(n Evidence, sites [][]string, clock *clock) (names []string) {
	for _, site := range sites {
		before := len(names)
		for _, name := range site {
			if clock.within(n.Maintenance(name)) {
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

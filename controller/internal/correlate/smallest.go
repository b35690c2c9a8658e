package correlate

import (
	"maps"
	"slices"
	"strings"
)

// searchBudget bounds the search for a smallest cover, in sets looked at. Set cover
// is NP-hard, and a diagnosis must take milliseconds.
const searchBudget = 200_000

// search finds every smallest set of links that has one from each of some sets.
type search struct {
	budget int
	size   int
	covers [][]string
	// barred links have been tried at this point of the search already.
	barred map[string]bool
}

// smallest improves on a greedy cover. It returns a smallest one, and all links
// that are in any. If the budget runs out, it returns the greedy one alone.
func smallest(failedPaths []*failedPath, greedy []string) (chosen, alternatives []string) {
	if len(greedy) < 2 {
		return greedy, nil
	}
	distinct := map[string][]string{}
	for _, c := range failedPaths {
		var links []string
		for _, hop := range c.candidates {
			links = append(links, hop.Link)
		}
		if slices.Sort(links); links != nil {
			distinct[strings.Join(links, "\x00")] = links
		}
	}
	var sets [][]string
	for _, key := range slices.Sorted(maps.Keys(distinct)) {
		sets = append(sets, distinct[key])
	}
	s := search{budget: searchBudget, size: len(greedy), barred: map[string]bool{}}
	if s.extend(nil, sets); s.budget < 0 {
		return greedy, nil
	}
	if chosen = greedy; s.size < len(greedy) {
		chosen = s.covers[0]
	}
	return chosen, slices.Compact(slices.Sorted(slices.Values(slices.Concat(s.covers...))))
}

func (s *search) extend(chosen []string, left [][]string) {
	switch {
	case len(left) == 0 && len(chosen) < s.size:
		s.size, s.covers = len(chosen), [][]string{chosen}
		return
	case len(left) == 0:
		s.covers = append(s.covers, chosen)
		return
	}
	narrowest := slices.MinFunc(left, func(a, b []string) int { return len(a) - len(b) })
	var tried []string
	for _, link := range narrowest {
		if s.barred[link] || len(chosen) >= s.size || s.budget < 0 {
			continue
		}
		s.budget -= len(left)
		s.extend(append(slices.Clip(chosen), link), slices.DeleteFunc(slices.Clone(left), func(set []string) bool { return slices.Contains(set, link) }))
		s.barred[link], tried = true, append(tried, link)
	}
	for _, link := range tried {
		delete(s.barred, link)
	}
}

package yangtree

import (
	"fmt"
	"slices"
	"strings"
)

// Hint suggests the name that a mistyped one is nearest to, if any is near. It
// reads on from an error.
func Hint(typed string, names []string) string {
	if nearest := Nearest(typed, names); nearest != "" {
		return fmt.Sprintf("; did you mean %q?", nearest)
	}
	return ""
}

// Nearest returns the name that Hint suggests, or "".
func Nearest(typed string, names []string) string {
	const longest = 64
	if len(typed) > longest {
		return ""
	}
	best, least := "", len(typed)/3+2
	for _, name := range names {
		if d := distance(strings.ToLower(typed), strings.ToLower(name)); d < least {
			best, least = name, d
		}
	}
	if least == 0 || least == 1 && len(best) != len(typed) { // Only a letter is missing, or one too many.
		return best
	}
	// Swapped letters, or the swapped ends in a link's name, are one slip and several edits.
	letters := sortedRunes(typed)
	for _, name := range names {
		if len(name) == len(typed) && sortedRunes(name) == letters {
			return name
		}
	}
	return best
}

// swapHint suggests the entry of a list whose name has the same two halves the other way round, as
// "p1-p2" has for "p2-p1". Unlike Hint, it costs no more for a long list.
func swapHint(typed string, list *Node) string {
	for i, letter := range typed {
		if letter != '-' {
			continue
		}
		if swapped := typed[i+1:] + "-" + typed[:i]; list.Entry(swapped) != nil {
			return fmt.Sprintf("; did you mean %q?", swapped)
		}
	}
	return ""
}

func sortedRunes(s string) string {
	runes := []rune(strings.ToLower(s))
	slices.Sort(runes)
	return string(runes)
}

// distance counts the insertions, deletions and replacements that turn a into b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

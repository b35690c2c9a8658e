package dataplane

import (
	"cmp"
	"slices"

	"golang.org/x/net/bpf"
)

// maxRanges keeps a filter within the memory that any kernel allows a socket.
const maxRanges = 128

type span struct{ first, last uint32 }

// cover returns at most so many ranges that hold all the values and as few
// others as possible. What slips through is dropped after a full check.
func cover[T ~uint16 | ~uint32](values []T, most int) []span {
	if slices.Sort(values); len(values) == 0 {
		return nil
	}
	var cuts []int // A range starts at each of these indexes.
	for i := 1; i < len(values); i++ {
		if values[i]-values[i-1] > 1 {
			cuts = append(cuts, i)
		}
	}
	slices.SortFunc(cuts, func(i, j int) int { return cmp.Compare(values[j]-values[j-1], values[i]-values[i-1]) })
	cuts = cuts[:min(len(cuts), most-1)]
	slices.Sort(cuts)

	var spans []span
	start := 0
	for _, end := range append(cuts, len(values)) {
		spans = append(spans, span{uint32(values[start]), uint32(values[end-1])})
		start = end
	}
	return spans
}

// among jumps if A is in one of the ranges.
func (a *assembler) among(spans []span, to mark) {
	for _, s := range spans {
		a.emit(bpf.JumpIf{Cond: bpf.JumpLessThan, Val: s.first, SkipTrue: 2})
		a.jumpIf(bpf.JumpLessOrEqual, s.last, to)
	}
}

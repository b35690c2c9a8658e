package mpls

import (
	"fmt"
	"strconv"
	"strings"
)

// Block is a range of ordinary labels, such as a Segment Routing Global Block.
type Block struct{ First, Last Label }

// ParseBlock reads the form "16000-23999".
func ParseBlock(text string) (Block, error) {
	from, to, _ := strings.Cut(text, "-")
	first, errFirst := strconv.ParseUint(from, 10, 32)
	last, errLast := strconv.ParseUint(to, 10, 32)
	b := Block{Label(first), Label(last)}
	if errFirst != nil || errLast != nil || b.First < FirstOrdinary || b.Last > MaxLabel || b.Last < b.First {
		return Block{}, fmt.Errorf("%.40q is no block of labels; give its first and its last, from %d to %d, such as 16000-23999", text, FirstOrdinary, MaxLabel)
	}
	return b, nil
}

func (b Block) String() string { return fmt.Sprintf("%d-%d", b.First, b.Last) }

// Size counts its labels.
func (b Block) Size() uint32 { return uint32(b.Last-b.First) + 1 }

// Contains reports whether a label is in the block.
func (b Block) Contains(l Label) bool { return b.First <= l && l <= b.Last }

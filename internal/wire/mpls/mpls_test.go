package mpls

import (
	"bytes"
	"strings"
	"testing"
)

func TestEntryLayout(t *testing.T) {
	entry, want := Entry{Label: 0xabcde, TrafficClass: 5, Bottom: true, TTL: 254}, []byte{0xab, 0xcd, 0xeb, 0xfe}
	if got := entry.Append(nil); !bytes.Equal(got, want) || ReadEntry(want) != entry {
		t.Errorf("encoded as % x, decoded as %+v", got, ReadEntry(want))
	}
}

func TestParseStack(t *testing.T) {
	for _, c := range []struct {
		text string
		ipv6 bool
		want string
	}{
		{"16/16/1048575", false, "16/16/1048575"},
		{"implicit-null", false, "implicit-null"},
		{"100/3/explicit-null", false, "100/0"},
		{"explicit-null/100", true, "2/100"},
		{"1048576", false, "labels go up to 1048575"},
		{"100//200", false, `"" is not a label`},
		{"13", false, "label 13 is reserved"},
		{strings.Repeat("16/", MaxDepth) + "16", false, "17 labels are more than the 16"},
	} {
		stack, err := ParseStack(c.text, c.ipv6)
		if err == nil && stack.String() != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, %v; want %s", c.text, stack, err, c.want)
		}
	}
}

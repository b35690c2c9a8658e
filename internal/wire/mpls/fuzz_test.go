package mpls

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func FuzzLabelsAndChannelHeaders(f *testing.F) {
	f.Add([]byte("16001/implicit-null/explicit-null"))
	f.Add([]byte(strings.Repeat("16/", MaxDepth-1) + "1048575"))
	f.Add(AppendACH(nil, ChannelBFD))
	f.Add(AppendSourceAddress(nil, netip.MustParseAddr("192.0.2.1")))
	f.Add(AppendSourceAddress(nil, netip.MustParseAddr("2001:db8::1")))
	f.Fuzz(func(t *testing.T, b []byte) {
		if stack, err := ParseStack(string(b), false); err == nil {
			unusable := func(l Label) bool { return l > MaxLabel || l < FirstOrdinary && !l.IsExplicitNull() }
			again, err := ParseStack(stack.String(), false)
			if err != nil || !slices.Equal(again, stack) || len(stack) > MaxDepth || slices.ContainsFunc(stack, unusable) {
				t.Errorf("%v comes back as %v, %v", stack, again, err)
			}
		}
		if len(b) >= EntrySize && !bytes.HasPrefix(b, ReadEntry(b).Append(nil)) {
			t.Errorf("the entry is read as %+v", ReadEntry(b))
		}
		// Reserved octets are ignored, and written as zero.
		if channel, rest, err := ParseACH(b); err == nil && !bytes.Equal(append(AppendACH(nil, channel), rest...), slices.Concat(b[:1], []byte{0}, b[2:])) {
			t.Errorf("it is read as channel %#x with % x", channel, rest)
		}
		if addr, err := ParseSourceAddress(b); err == nil && !bytes.HasPrefix(slices.Concat(b[:1], []byte{0}, b[2:4], []byte{0, 0}, b[6:]), AppendSourceAddress(nil, addr)) {
			t.Errorf("the source is read as %v", addr)
		}
	})
}

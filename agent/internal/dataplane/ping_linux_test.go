package dataplane

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
)

func FuzzPingAnswer(f *testing.F) {
	f.Add([]byte{0, 0, 0, 0, 1, 2, 3, 4}, false)
	f.Add(slices.Concat([]byte{11}, make([]byte, 27), []byte{8, 0, 0, 0, 1, 2, 3, 4}), false)
	f.Add(slices.Concat([]byte{3}, make([]byte, 47), []byte{128, 0, 0, 0, 1, 2, 3, 4}), true)
	f.Fuzz(func(t *testing.T, b []byte, isIPv6 bool) {
		if number, _, ok := parsePingAnswer(b, isIPv6); ok && !bytes.Contains(b, binary.BigEndian.AppendUint32(nil, number)) {
			t.Errorf("%x has no number %x", b, number)
		}
	})
}

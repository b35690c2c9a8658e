package lspping

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func FuzzEchoMessage(f *testing.F) {
	for seed := range 16 {
		m := rapid.Custom(anyMessage).Example(seed)
		f.Add(m.Append(nil))
	}
	for kind, parse := range fecParsers {
		for size := range 64 {
			r := reader{rest: make([]byte, size)}
			if parse(&r); r.done() {
				f.Add(TLV{tlvFECStack, TLV{kind, make([]byte, size)}.append(nil)}.append(octets(requestHeader)))
			}
		}
	}
	for _, fec := range []string{
		"0013 0010 0001 04 c0000201 0007 01 0004 00000009", "0029 000e 0001 04 00 c0000201 00000007 0002 0000",
		"0024 0014 04 01 0000 c6120001 c6120002 c0000201 c0000203",
	} {
		f.Add(TLV{tlvFECStack, octets(fec)}.append(octets(requestHeader)))
	}
	f.Add(octets(requestHeader + ldpStack + "000f 0004 0000cafe 4000 0008 7bfc 0004 000641ff"))
	for _, mapping := range []string{oldMapping, oldMappingAllRouter, oldMappingMultipath} {
		f.Add(octets(requestHeader + ldpStack + mapping))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if errors.Is(err, drop.Truncated) != (len(b) < headerSize) {
			t.Fatalf("%d octets give %v", len(b), err)
		}
		again := m.Append(nil)
		if len(b) >= headerSize && !bytes.Equal(again[2:headerSize], b[2:headerSize]) {
			t.Fatalf("the header is read as %+v", m.Header)
		}
		if err != nil || len(b) > 9216 { // No frame is longer.
			return
		}
		// A reply repeats TLVs, and must not be a way to multiply traffic.
		if len(again) > len(b)+16 {
			t.Fatalf("%d octets are written as %d", len(b), len(again))
		}
		second, err := Parse(again)
		if err != nil || !slices.Equal(second.FECs, m.FECs) || !bytes.Equal(second.Append(nil), again) {
			t.Fatalf("%+v comes back as %+v, %v", m, second, err)
		}
		for _, fec := range m.FECs {
			if fec.String() == "" {
				t.Fatalf("%#v has no name", fec)
			}
		}
		for _, mapping := range m.Mappings {
			if mapping.Multipath != nil && mapping.HasAddresses() && len(mapping.Multipath) <= len(NoMultipath) {
				t.Fatalf("% x has addresses", mapping.Multipath)
			}
		}
		checkPath(t, m.Reverse)
		if m.ReplyPath != nil {
			checkPath(t, m.ReplyPath.Path)
		}
	})
}

func checkPath(t *testing.T, tlvs SubTLVs) {
	codes := CodePoints{Labels: 0x7bfc, Segments: 0x7bfd}
	path, err := tlvs.Path(codes)
	if err != nil {
		return
	}
	if len(path.Labels) > mpls.MaxDepth || len(path.Segments) > MaxSegments || path.Empty() != (path.String() == "") {
		t.Fatalf("%+v is accepted", path)
	}
	if again, err := path.SubTLVs(codes).Path(codes); err != nil || !reflect.DeepEqual(again, path) {
		t.Fatalf("%+v comes back as %+v, %v", path, again, err)
	}
}

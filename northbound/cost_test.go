package northbound

import (
	"bytes"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

func TestARequestCostsNoLessThanItsDecodedForm(t *testing.T) {
	const n = 50_000
	keyed := &gnmi.Path{Elem: []*gnmi.PathElem{{Key: map[string]string{"": ""}}}}
	scalars := &gnmi.TypedValue{Value: &gnmi.TypedValue_LeaflistVal{LeaflistVal: &gnmi.ScalarArray{Element: []*gnmi.TypedValue{{}}}}}
	for _, one := range []*gnmi.SetRequest{
		{Delete: []*gnmi.Path{{}}}, {Delete: []*gnmi.Path{keyed}}, {Update: []*gnmi.Update{{Val: scalars}}},
		{Prefix: &gnmi.Path{Element: []string{""}}}, //nolint:staticcheck // A client may still send it.
	} {
		wire, _ := proto.Marshal(one)
		wire = bytes.Repeat(wire, n)
		cost, err := decodedCost(wire, one.ProtoReflect().Descriptor(), 0)
		kept := limittest.Kept(func() any {
			decoded := new(gnmi.SetRequest)
			if err := decodeSharing(wire, decoded.ProtoReflect()); err != nil {
				t.Fatal(err)
			}
			return decoded
		})
		if err != nil || cost < kept {
			t.Errorf("%v is reckoned at %d and keeps %d: %v", one, cost, kept, err)
		}
	}
}

// The request is the input, and then the same with a large value that is shared.
func FuzzDecodeSharing(f *testing.F) {
	large, _ := proto.Marshal(&gnmi.SetRequest{Replace: []*gnmi.Update{{
		Path: &gnmi.Path{Target: strings.Repeat("x", sharedFrom)},
		Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: make([]byte, sharedFrom)}},
	}}})
	small, _ := proto.Marshal(&gnmi.SetRequest{Prefix: &gnmi.Path{Origin: "a"}, Replace: []*gnmi.Update{{Duplicates: 1}}})
	f.Add(small)
	f.Add([]byte{0xff})
	f.Fuzz(func(t *testing.T, wire []byte) {
		for _, wire := range [][]byte{wire, append(bytes.Clone(wire), large...)} {
			got, want := new(gnmi.SetRequest), new(gnmi.SetRequest)
			if _, err := decodedCost(wire, got.ProtoReflect().Descriptor(), 0); err != nil {
				continue
			}
			err, wantErr := decodeSharing(wire, got.ProtoReflect()), proto.Unmarshal(wire, want)
			if (err == nil) != (wantErr == nil) || err == nil && !proto.Equal(got, want) {
				t.Errorf("it is decoded otherwise: %v, want %v", err, wantErr)
			}
		}
	})
}

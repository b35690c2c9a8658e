package northbound

import (
	"slices"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// A subscriber's first state is found by walking the tree, and its changes by
// matching their paths. The two must agree on what a path selects.
func FuzzGNMIPath(f *testing.F) {
	document, err := schema.Network().ParseFile("f", []byte(`
network:
  nodes: [{name: a, addresses: [192.0.2.1]}, {name: "*"}]
  links: [{name: a, a: {node: a}, z: {node: "*"}}]
  lsps: [{name: a, multipath: {}, fec: {ldp: 192.0.2.1/32}}]
  key-chains: [{name: a, keys: [{id: 1}, {id: 2, algorithm: md5}]}]`))
	if err != nil {
		f.Fatal(err)
	}
	for _, seed := range []string{"/", "/.../name", "/network/*[name=a]/...", "/*/key-chains/keys[id=01]", "/pathpulse-network:network/nodes[name=*]/addresses", "/.../*/a", "/network/key-chains[name=a]/keys[id=2]/id", "/network/nodes[name=b]", "/network/lsps[name=a]/multipath"} {
		wire, _ := proto.Marshal(gnmiwire.EncodePath(yangtree.MustPath(seed)))
		f.Add(wire)
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		requested := new(gnmi.Path)
		if proto.Unmarshal(wire, requested) != nil {
			return
		}
		path, err := resolve(schema.Network(), nil, requested, codes.Unimplemented)
		if code := status.Code(err); code == codes.InvalidArgument || code == codes.Unimplemented {
			return
		} else if err != nil {
			t.Fatalf("it gives %v", err)
		}
		var walked, matched []string
		for at, n := range pattern(path).find(document.Root.Along(path)) {
			for at := range n.Leaves(at) {
				walked = append(walked, at.String())
			}
		}
		for at := range document.Root.Leaves(nil) {
			if pattern(path).covers(at) {
				matched = append(matched, at.String())
			}
		}
		if !slices.Equal(slices.Sorted(slices.Values(walked)), slices.Sorted(slices.Values(matched))) {
			t.Fatalf("%s finds %q, and covers %q", path, walked, matched)
		}
	})
}

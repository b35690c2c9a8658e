package compile

import (
	"cmp"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// placeSpeaker gives a node its BGP speaker.
func placeSpeaker(f *Footprint, r Ref, node *intended.Node, in *yangtree.Node) error {
	var out model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_Bgp
	if err := yangtree.Decode(in, &out); err != nil {
		return err
	}
	id := cmp.Or(ParseAddr(out.GetRouterId()), node.Address(false))
	awaitsID := !id.IsValid() && node.FindsAddresses
	if !awaitsID && (!id.IsValid() || id.IsUnspecified()) {
		return r.Refuse("bgp", "it has no router-id, and the node has no IPv4 address to serve as one")
	}
	for n := range in.Child("neighbors").Entries() {
		peer, source := ParseAddr(n.Child("address").Value()), ParseAddr(n.Child("source-addr").Value())
		if !IsNeighbor(peer) {
			return r.Refuse("bgp/neighbors", "%s must be a unicast address", peer)
		}
		if err := rules.BGPSource(r.Path().Child("bgp").Child("neighbors"), peer, source); err != nil {
			return err
		}
	}
	if awaitsID {
		return nil
	}
	out.RouterId = AddrLeaf(id)
	return f.Put(node.Name, mplsPath.Child("bgp"), &out)
}

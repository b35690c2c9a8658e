package compile

import "github.com/pathpulse/pathpulse/internal/yangdata/yangtree"

// speaker returns the footprint of a node's BGP speaker.
func speaker(r ref, node *Node, in *yangtree.Node) (*footprint, error) {
	id := address(in.Child("router-id").Value())
	if !id.IsValid() {
		id = node.address(false)
	}
	if !id.IsValid() || id.IsUnspecified() {
		return nil, r.refuse("bgp", "it has no router-id, and the node has no IPv4 address to serve as one")
	}
	for n := range in.Child("neighbors").Entries() {
		peer, source := address(n.Child("address").Value()), address(n.Child("source-addr").Value())
		if !neighbourly(peer) || source.IsValid() && source.Is4() != peer.Is4() {
			return nil, r.refuse("bgp/neighbors", "%s must be a unicast address, of the same family as its source-addr", peer)
		}
	}
	out := object(in)
	out["router-id"] = id
	f, at := new(footprint), instancePath().Child("bfd").Child("mpls").Child("bgp")
	entry, err := routerEntry(at, out)
	f.place(node.Name, at[:len(at)-1], entry)
	return f, err
}

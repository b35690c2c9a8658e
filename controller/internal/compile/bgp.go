package compile

import "github.com/pathpulse/pathpulse/internal/yangtree"

// planBGP gives each managed node the BGP speaker that the intent has for it.
func (p *planner) planBGP() {
	for r, entry := range p.changed(nodeList) {
		old := p.was.network.Child(nodeList).Entry(r.name).Child("bgp")
		if (old == nil) != (entry.Child("bgp") == nil) {
			p.touch(r)
		}
		if old == nil && entry.Child("bgp") == nil {
			continue
		}
		p.footprints[r] = nil
		if node := p.node(r.name); node.managed() && entry.Child("bgp") != nil {
			f, err := speaker(r, node, entry.Child("bgp"))
			if p.ok(err) {
				p.footprints[r] = f
			}
		}
	}
}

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

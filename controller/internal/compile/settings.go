package compile

import "github.com/pathpulse/pathpulse/internal/yangdata/yangtree"

// planSettings gives each managed node what the intent has for the router as a whole: its
// BGP speaker and its VRF.
func (p *planner) planSettings() {
	for r, entry := range p.changed(nodeList) {
		old := p.was.network.Child(nodeList).Entry(r.name)
		if (old.Child("bgp") == nil) != (entry.Child("bgp") == nil) {
			p.touch(r)
		}
		if !hasSettings(old) && !hasSettings(entry) {
			continue
		}
		p.footprints[r] = nil
		if node := p.node(r.name); node.managed() && hasSettings(entry) {
			f, err := settings(r, node, entry)
			if p.ok(err) {
				p.footprints[r] = f
			}
		}
	}
}

func hasSettings(node *yangtree.Node) bool {
	return node.Child("bgp") != nil || node.Child("vrf") != nil
}

func settings(r ref, node *Node, entry *yangtree.Node) (f *footprint, err error) {
	f = new(footprint)
	if bgp := entry.Child("bgp"); bgp != nil {
		if f, err = speaker(r, node, bgp); err != nil {
			return nil, err
		}
	}
	if entry.Child("vrf") == nil {
		return f, nil
	}
	at := instancePath().Child("bfd")
	bfd, err := routerEntry(at, object(entry, "vrf"))
	f.place(node.Name, at, bfd.Child("vrf"))
	return f, err
}

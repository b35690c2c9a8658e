package compile

import (
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// planSettings gives each managed node what the intent has for the router as a whole: its
// BGP speaker and its VRF.
func (p *Plan) planSettings() {
	for r, entry := range p.Changed(nodeList) {
		old := p.OldEntry(r)
		if (old.Child("bgp") == nil) != (entry.Child("bgp") == nil) {
			p.Touch(r)
		}
		if hasSettings(old) || hasSettings(entry) {
			p.deriveSettings(r)
		}
	}
	for name := range p.change.Nodes { // A router ID may come from an address that was found.
		r := NodeRef(name)
		if _, done := p.change.derived[r]; !done && hasSettings(p.Entry(r)) {
			p.deriveSettings(r)
		}
	}
}

func (p *Plan) deriveSettings(r Ref) {
	p.Derive(r, nil)
	if node, entry := p.Node(r.Name), p.Entry(r); node.HasAgent() && hasSettings(entry) {
		f, err := settings(r, node, entry)
		if p.OK(err) {
			p.Derive(r, f)
		}
	}
}

func hasSettings(node *yangtree.Node) bool {
	return node.Child("bgp") != nil || node.Child("vrf") != nil
}

func settings(r Ref, node *intended.Node, entry *yangtree.Node) (f *Footprint, err error) {
	f = new(Footprint)
	if bgp := entry.Child("bgp"); bgp != nil {
		if err := placeSpeaker(f, r, node, bgp); err != nil {
			return nil, err
		}
	}
	if entry.Child("vrf") == nil {
		return f, nil
	}
	at := BFDPath()
	bfd, err := schema.Router().Encode(at, &model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd{Vrf: new(entry.Child("vrf").Value())})
	f.Place(node.Name, at, bfd.Child("vrf"))
	return f, err
}

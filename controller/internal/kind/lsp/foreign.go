package lsp

import (
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/model/schema"
)

// foreignIngressLeaves are all that an LSP from a foreign router may have.
var foreignIngressLeaves = []string{"name", "description", "from", "to", "probe", "hops", "fec", "egress-labels", "monitored", "profile", "admin-down"}

// checkForeignEnds refuses what the standard model has no place for.
func (p *planner) checkForeignEnds(d *draft) error {
	if d.isRoundTrip() { // It starts at an agent, and nothing is written to its egress.
		return nil
	}
	for _, end := range [...]*intended.Node{d.from, d.to} {
		if end.IsForeign() && d.monitored && d.profile.NeedsNull() {
			return d.ref.Refuse("", "%s", compile.Inexpressible(end.Name,
				`the NULL type that profile "`+d.profile.Ref.Name+`" needs to count loss; give it meticulous keys, or set loss/measure to auto`))
		}
	}
	if d.from.IsForeign() {
		for _, leaf := range d.node.Names() {
			if !slices.Contains(foreignIngressLeaves, leaf) {
				return d.ref.Refuse(leaf, "%s", compile.Inexpressible(d.Ingress, "this at an ingress; leave it out"))
			}
		}
		if kinds := d.node.Child("fec").Names(); len(kinds) > 0 && kinds[0] != "ldp" {
			return d.ref.Refuse("fec", "%s", compile.Inexpressible(d.Ingress, "a FEC of kind "+kinds[0]+" at an ingress, only an ldp prefix"))
		}
		if p.Entry(d.profile.Ref).Child("verify-interval") != nil {
			return d.ref.Refuse("", "%s", compile.Inexpressible(d.Ingress, `the verify-interval of profile "`+d.profile.Ref.Name+`"`))
		}
	}
	if d.to.IsForeign() {
		for _, leaf := range [...]string{"egress-labels", "reverse", "reverse-segments"} {
			if d.node.Child(leaf) != nil {
				return d.ref.Refuse(leaf, "%s", compile.Inexpressible(d.Egress, "this at an egress; leave it out"))
			}
		}
		if end := d.in.GetNextHop(); d.in.GetMplsInUdp() && (end == "" || slices.Contains(d.to.Addresses, compile.ParseAddr(end))) {
			return d.ref.Refuse("mpls-in-udp", "%s", compile.Inexpressible(d.Egress, "the end of a tunnel"))
		}
	}
	return nil
}

// deriveForeignEnds gives a foreign end the entry that an agent would get, with only
// what RFC 9314 has. Package southbound turns that into the standard model.
func (d *draft) deriveForeignEnds() (err error) {
	if !d.monitored {
		return nil
	}
	if d.from.IsForeign() {
		out := d.newIngress()
		if d.ingress, err = d.encodeWithFECs(ingressList, out); err != nil {
			return err
		}
		d.sessionGroup = "the session group of " + d.ingress.Child("fec").Child("ldp").Value()
		d.Polled = !d.to.HasAgent()
	}
	if d.to.IsForeign() {
		d.match = match{egress: d.Egress, foreign: true}
		d.binding, err = schema.Router().Encode(d.entryPath(bindingList), d.newBinding())
	}
	return err
}

package compile

import (
	"cmp"
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func family(ipv6 bool) string {
	if ipv6 {
		return "IPv6"
	}
	return "IPv4"
}

// findFEC fills in what the FECs take from the LSP's ends, and checks them as an
// agent will.
func (d *draft) findFEC() error {
	fec, err := d.completeFEC("", d.node.Child("fec"))
	if err != nil {
		return err
	}
	var outer []fields
	for entry := range d.node.Child("outer-fecs").Entries() {
		above := object(entry)
		if above["fec"], err = d.completeFEC("outer-fecs[position="+entry.Child("position").Value()+"]/", entry.Child("fec")); err != nil {
			return err
		}
		outer = append(outer, above)
	}
	d.fecs = fields{"name": d.Name, "fec": fec, "outer-fecs": outer}
	entry, err := routerEntry(entryPath(bindingList, d.Name), d.fecs)
	if err != nil {
		return err
	}
	if d.fec, _, err = fecmodel.Stack(d.ref.path(), entry); err != nil {
		return err
	}

	// A FEC that names no router leaves the family to the rest of the intent.
	segments := append(d.node.Child("reverse-segments").Values(), "")
	d.ipv6 = cmp.Or(d.fec.Address(), address(d.in.GetDestination()), address(segments[0]), d.to.firstAddress(), d.from.firstAddress()).Is6()
	for _, end := range [...]*Node{d.from, d.to} {
		if end.managed() && !end.address(d.ipv6).IsValid() {
			return d.ref.refuse("", "its FEC is %s, and node %q has no such address to send from", family(d.ipv6), end.Name)
		}
	}
	return nil
}

// blanks are the leaves of one kind of FEC, some of which have defaults.
type blanks struct {
	*draft
	at     string
	leaves fields
}

func (d *draft) completeFEC(within string, given *yangtree.Node) (fields, error) {
	own := d.to.firstAddress()
	host := netip.PrefixFrom(own, own.BitLen())
	if given == nil {
		if !own.IsValid() {
			return nil, d.ref.refuse("", "it has no fec, and node %q has no address to make one from", d.Egress)
		}
		return fields{"ldp": host}, nil
	}
	fec := object(given)
	kind := given.Names()[0]
	b := blanks{draft: d, at: within + "fec/" + kind}
	switch b.leaves, _ = fec[kind].(fields); kind {
	case "rsvp":
		err := b.fillEnds("endpoint", "extended-tunnel-id")
		b.leaves["extended-tunnel-id"] = cmp.Or(b.leaves["extended-tunnel-id"], b.leaves["sender"])
		return fec, err
	case "pwid", "generalized-pwid":
		return fec, b.fillEnds("remote")
	case "static":
		return fec, cmp.Or(b.within("source").fill("node-id", d.from, false), b.within("destination").fill("node-id", d.to, false))
	case "sr-prefix":
		if b.leaves["prefix"] == nil && own.IsValid() {
			b.leaves["prefix"] = host
		}
	}
	return fec, nil
}

// fillEnds fills the sender and the far end. Any address that is given decides
// the family of those that are not.
func (b blanks) fillEnds(far string, others ...string) error {
	var lead netip.Addr
	for _, leaf := range append([]string{far, "sender"}, others...) {
		text, _ := b.leaves[leaf].(string)
		lead = cmp.Or(lead, address(text))
	}
	ipv6 := cmp.Or(lead, b.to.firstAddress()).Is6()
	return cmp.Or(b.fill(far, b.to, ipv6), b.fill("sender", b.from, ipv6))
}

func (b blanks) fill(leaf string, from *Node, ipv6 bool) error {
	if b.leaves[leaf] != nil {
		return nil
	}
	if b.leaves[leaf] = from.address(ipv6); !from.address(ipv6).IsValid() {
		return b.ref.refuse(b.at, "it has no %s, and node %q has no %s address", leaf, from.Name, family(ipv6))
	}
	return nil
}

func (b blanks) within(container string) blanks {
	inner, ok := b.leaves[container].(fields)
	if !ok {
		inner = fields{}
	}
	b.leaves[container] = inner
	return blanks{b.draft, b.at + "/" + container, inner}
}

package lsp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strconv"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// fecChoice stands for every struct that is generated from the grouping of a FEC.
type fecChoice = model.PathpulseNetwork_Network_Lsps_Fec

// findFEC fills in what the FECs take from the LSP's ends, and checks them as an
// agent will.
func (d *draft) findFEC() error {
	fec, err := d.completeFEC("", d.in.Fec)
	if err != nil {
		return err
	}
	filled := &intentEntry{Name: &d.ref.Name, Fec: fec, OuterFecs: d.in.OuterFecs}
	for _, position := range slices.Sorted(maps.Keys(d.in.OuterFecs)) {
		if err := d.completeOuterFEC(position); err != nil {
			return err
		}
	}
	if d.fecs, err = schema.Network().Encode(d.at, filled); err != nil {
		return err
	}
	if d.fec, _, err = fecmodel.Stack(d.at, d.fecs); err != nil {
		return err
	}

	// A FEC that names no router leaves the family to the rest of the intent.
	var segment netip.Addr
	if len(d.in.ReverseSegments) > 0 {
		segment = compile.ParseAddr(d.in.ReverseSegments[0])
	}
	d.ipv6 = cmp.Or(d.fec.Address(), compile.ParseAddr(d.in.GetDestination()), segment, d.to.FirstAddress(), d.from.FirstAddress()).Is6()
	for _, end := range [...]*intended.Node{d.from, d.to} {
		if end.HasAgent() && !end.Address(d.ipv6).IsValid() {
			return compile.AwaitAddress(end, d.ref.Refuse("", "its FEC is %s, and node %q has no such address to send from", rules.Family(d.ipv6), end.Name))
		}
	}
	return nil
}

// completeOuterFEC completes one of d.in.OuterFecs. Its struct differs from a fecChoice only in
// name, so the FEC passes from one to the other as a node.
func (d *draft) completeOuterFEC(position uint8) (err error) {
	key := strconv.Itoa(int(position))
	var fec *fecChoice
	if given := d.node.Child("outer-fecs").Entry(key).Child("fec"); given != nil {
		fec = new(fecChoice)
		if err := yangtree.Decode(given, fec); err != nil {
			return err
		}
	}
	if fec, err = d.completeFEC("outer-fecs[position="+key+"]/", fec); err != nil {
		return err
	}
	node, err := schema.Network().Encode(d.at.Child("outer-fecs", "position", key).Child("fec"), fec)
	if err != nil {
		return err
	}
	return yangtree.Decode(node, d.in.OuterFecs[position].GetOrCreateFec())
}

// completeFEC fills the blanks of a FEC. For nil it returns the LDP FEC of the egress.
func (d *draft) completeFEC(within string, fec *fecChoice) (*fecChoice, error) {
	own := d.to.FirstAddress()
	switch at := within + "fec/"; {
	case fec == nil && !own.IsValid():
		return nil, compile.AwaitAddress(d.to, d.ref.Refuse("", "it has no fec, and node %q has no address to make one from", d.Egress))
	case fec == nil:
		return &fecChoice{Ldp: hostPrefix(own)}, nil
	case fec.Rsvp != nil:
		f := fec.Rsvp
		ipv6 := d.isIPv6(f.GetEndpoint(), f.GetSender(), f.GetExtendedTunnelId())
		err := cmp.Or(d.fill(&f.Endpoint, at+"rsvp", "endpoint", d.to, ipv6), d.fill(&f.Sender, at+"rsvp", "sender", d.from, ipv6))
		f.ExtendedTunnelId = cmp.Or(f.ExtendedTunnelId, f.Sender)
		return fec, err
	case fec.Pwid != nil:
		return fec, d.fillPseudowireEnds(at+"pwid", &fec.Pwid.Remote, &fec.Pwid.Sender, d.isIPv6(fec.Pwid.GetRemote(), fec.Pwid.GetSender()))
	case fec.GeneralizedPwid != nil:
		f := fec.GeneralizedPwid
		return fec, d.fillPseudowireEnds(at+"generalized-pwid", &f.Remote, &f.Sender, d.isIPv6(f.GetRemote(), f.GetSender()))
	case fec.Static != nil:
		return fec, cmp.Or(
			d.fill(&fec.Static.GetOrCreateSource().NodeId, at+"static/source", "node-id", d.from, false),
			d.fill(&fec.Static.GetOrCreateDestination().NodeId, at+"static/destination", "node-id", d.to, false),
		)
	case fec.SrPrefix != nil && fec.SrPrefix.Prefix == nil && own.IsValid():
		fec.SrPrefix.Prefix = hostPrefix(own)
	case fec.SrPrefix != nil && fec.SrPrefix.Prefix == nil && d.to.FindsAddresses:
		return nil, compile.AwaitAddress(d.to, d.ref.Refuse(at+"sr-prefix", "it has no prefix, and node %q has no address to make one from", d.Egress))
	}
	return fec, nil
}

func hostPrefix(addr netip.Addr) *string { return new(netip.PrefixFrom(addr, addr.BitLen()).String()) }

// isIPv6 returns the family of a FEC's addresses. The first that is given decides for the others.
func (d *draft) isIPv6(given ...string) bool {
	return cmp.Or(compile.ParseAddr(cmp.Or(given...)), d.to.FirstAddress()).Is6()
}

func (d *draft) fillPseudowireEnds(within string, remote, sender **string, ipv6 bool) error {
	return cmp.Or(d.fill(remote, within, "remote", d.to, ipv6), d.fill(sender, within, "sender", d.from, ipv6))
}

// fill gives a leaf that is blank the address of a node.
func (d *draft) fill(leaf **string, within, name string, node *intended.Node, ipv6 bool) error {
	*leaf = cmp.Or(*leaf, compile.AddrLeaf(node.Address(ipv6)))
	if *leaf == nil {
		return compile.AwaitAddress(node, d.ref.Refuse(within, "it has no %s, and node %q has no %s address", name, node.Name, rules.Family(ipv6)))
	}
	return nil
}

package fecmodel

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// lspFEC stands for every struct that is generated from its grouping.
type lspFEC = model.PathpulseNetwork_Network_Lsps_Fec

// kinds reads each case of the choice.
var kinds = map[string]func(*lspFEC) (lspping.FEC, error){
	"ldp": func(m *lspFEC) (lspping.FEC, error) { p, err := prefix(*m.Ldp); return lspping.LDP{Prefix: p}, err },
	"bgp": func(m *lspFEC) (lspping.FEC, error) { p, err := prefix(*m.Bgp); return lspping.BGP{Prefix: p}, err },
	"generic": func(m *lspFEC) (lspping.FEC, error) {
		p, err := prefix(*m.Generic)
		return lspping.Generic{Prefix: p}, err
	},
	"nil": func(m *lspFEC) (lspping.FEC, error) { return lspping.Nil{Label: mpls.Label(*m.Nil)}, nil },

	"rsvp": rsvp, "static": static, "sr-prefix": srPrefix, "sr-adjacency": srAdjacency,
	"vpn": vpn, "l2vpn": l2vpn, "pwid": pwid, "generalized-pwid": generalizedPW,
}

// LSP reads the fec container of the point-to-point entry at a path.
func LSP(at yangtree.Path, fec *yangtree.Node) (lspping.FEC, error) {
	var m lspFEC
	if err := yangtree.Decode(fec, &m); err != nil {
		return nil, err
	}
	names := fec.Names() // The cases of a choice exclude each other.
	if len(names) == 0 {
		return nil, yangtree.Errorf(at, "it has no fec")
	}
	f, err := kinds[names[0]](&m)
	if err != nil {
		return nil, yangtree.Errorf(at.Child("fec").Child(names[0]), "%v", err)
	}
	return f, nil
}

// Stack reads an entry's FEC, and its outer ones top first.
func Stack(at yangtree.Path, entry *yangtree.Node) (fec lspping.FEC, outer []lspping.FEC, err error) {
	for _, e := range InOrder(entry.Child("outer-fecs"), "position") {
		if fec, err = LSP(at.Child("outer-fecs", "position", e.Child("position").Value()), e.Child("fec")); err != nil {
			return nil, nil, err
		}
		outer = append(outer, fec)
	}
	fec, err = LSP(at, entry.Child("fec"))
	return fec, outer, err
}

// InOrder returns the entries of a list by the number that is their key.
func InOrder(list *yangtree.Node, key string) []*yangtree.Node {
	number := func(e *yangtree.Node) int { n, _ := strconv.Atoi(e.Child(key).Value()); return n }
	return slices.SortedFunc(list.Entries(), func(a, b *yangtree.Node) int { return number(a) - number(b) })
}

func prefix(text string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(text)
	if err != nil || p.Addr().Is4In6() {
		return p, errors.New("it needs an IPv4 or IPv6 prefix")
	}
	return p.Masked(), nil
}

// ends checks the addresses of two routers.
func ends(names string, a, b netip.Addr) error {
	switch {
	case !a.IsValid() || !b.IsValid():
		return errors.New("it needs " + names)
	case a.Is4() != b.Is4():
		return errors.New(names + " must be of one address family")
	case !a.IsGlobalUnicast() || !b.IsGlobalUnicast() || a.Is4In6() || b.Is4In6():
		return errors.New(names + " must be routable unicast addresses")
	}
	return nil
}

func rsvp(m *lspFEC) (lspping.FEC, error) {
	f := lspping.RSVP{
		Endpoint: address(m.Rsvp.GetEndpoint()), Sender: address(m.Rsvp.GetSender()),
		TunnelID: m.Rsvp.GetTunnelId(), LSPID: m.Rsvp.GetLspId(),
	}
	f.ExtendedID = cmp.Or(address(m.Rsvp.GetExtendedTunnelId()), f.Sender)
	err := ends("endpoint and sender", f.Endpoint, f.Sender)
	if err == nil && f.ExtendedID.Is4() != f.Endpoint.Is4() {
		err = errors.New("endpoint and extended-tunnel-id must be of one address family")
	}
	return f, err
}

func static(m *lspFEC) (lspping.FEC, error) {
	from, to := m.Static.GetSource(), m.Static.GetDestination()
	f := lspping.Static{
		Source:      lspping.StaticEnd{GlobalID: from.GetGlobalId(), Node: address(from.GetNodeId()), Tunnel: from.GetTunnelId()},
		Destination: lspping.StaticEnd{GlobalID: to.GetGlobalId(), Node: address(to.GetNodeId()), Tunnel: to.GetTunnelId()},
		LSP:         m.Static.GetLspId(),
	}
	if !f.Source.Node.IsValid() || !f.Destination.Node.IsValid() {
		return nil, errors.New("its source and its destination each need a node-id")
	}
	return f, nil
}

var igps = map[model.E_PathpulseFec_Igp]lspping.IGP{model.PathpulseFec_Igp_ospf: lspping.OSPF, model.PathpulseFec_Igp_isis: lspping.ISIS}

func srPrefix(m *lspFEC) (lspping.FEC, error) {
	p, err := prefix(m.SrPrefix.GetPrefix())
	return lspping.SRPrefix{Prefix: p, Protocol: igps[m.SrPrefix.GetIgp()]}, err
}

// srAdjacency follows RFC 8287 §5.3, where what does not apply is zero.
func srAdjacency(m *lspFEC) (lspping.FEC, error) {
	in := m.SrAdjacency
	f := lspping.SRAdjacency{Protocol: igps[in.GetIgp()], Local: address(in.GetLocal()), Remote: address(in.GetRemote())}
	switch kind := in.GetKind(); {
	case kind == model.PathpulseFec_AdjacencyKind_parallel && in.Local == nil && in.Remote == nil:
		f.Kind, f.Local, f.Remote = lspping.Parallel, netip.IPv4Unspecified(), netip.IPv4Unspecified()
	case kind == model.PathpulseFec_AdjacencyKind_unnumbered && f.Local.Is4() && f.Remote.Is4():
		f.Kind = lspping.Unnumbered
	case kind == model.PathpulseFec_AdjacencyKind_numbered && f.Local.Is4() && f.Remote.Is4():
		f.Kind = lspping.IPv4Adjacency
	case kind == model.PathpulseFec_AdjacencyKind_numbered && f.Local.Is6() && f.Remote.Is6():
		f.Kind = lspping.IPv6Adjacency
	default:
		return nil, errors.New("it needs local and remote of one family, unless it is parallel and has neither")
	}
	f.Advertising, f.Receiving = nodeID(in.GetAdvertisingNode()), nodeID(in.GetReceivingNode())
	switch size := [...]int{lspping.AnyIGP: 0, lspping.OSPF: 4, lspping.ISIS: 6}[f.Protocol]; {
	case len(f.Advertising) != size || len(f.Receiving) != size:
		return nil, errors.New("advertising-node and receiving-node are router IDs with ospf, system IDs with isis, and left out with any igp")
	case size == 0:
		f.Advertising, f.Receiving = nodeID("0.0.0.0"), nodeID("0.0.0.0")
	}
	return f, nil
}

func nodeID(text string) lspping.NodeID {
	if strings.Count(text, ".") == 3 {
		return lspping.NodeID(address(text).AsSlice())
	}
	return lspping.NodeID(octets(strings.ReplaceAll(text, ".", "")))
}

func vpn(m *lspFEC) (lspping.FEC, error) {
	rd, err := lspping.ParseDistinguisher(m.Vpn.GetRd())
	p, bad := prefix(m.Vpn.GetPrefix())
	return lspping.VPN{RD: rd, Prefix: p}, cmp.Or(err, bad)
}

func l2vpn(m *lspFEC) (lspping.FEC, error) {
	in := m.L2Vpn
	rd, err := lspping.ParseDistinguisher(in.GetRd())
	return lspping.L2VPN{RD: rd, SenderVE: in.GetSenderVe(), ReceiverVE: in.GetReceiverVe(), Encapsulation: in.GetEncapsulation()}, err
}

func pwid(m *lspFEC) (lspping.FEC, error) {
	f := lspping.PWid{Sender: address(m.Pwid.GetSender()), Remote: address(m.Pwid.GetRemote()), ID: m.Pwid.GetId(), Type: m.Pwid.GetType()}
	return f, ends("sender and remote", f.Sender, f.Remote)
}

func generalizedPW(m *lspFEC) (lspping.FEC, error) {
	in := m.GeneralizedPwid
	f := lspping.GeneralizedPW{
		Sender: address(in.GetSender()), Remote: address(in.GetRemote()), Type: in.GetType(),
		AGI:  lspping.Identifier{Type: in.GetAgi().GetType(), Value: octets(in.GetAgi().GetValue())},
		SAII: lspping.Identifier{Type: in.GetSaii().GetType(), Value: octets(in.GetSaii().GetValue())},
		TAII: lspping.Identifier{Type: in.GetTaii().GetType(), Value: octets(in.GetTaii().GetValue())},
	}
	if max(len(f.AGI.Value), len(f.SAII.Value), len(f.TAII.Value)) > 255 {
		return nil, errors.New("an identifier has at most 255 octets")
	}
	return f, ends("sender and remote", f.Sender, f.Remote)
}

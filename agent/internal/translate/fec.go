package translate

import (
	"cmp"
	"net/netip"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// fecEntry stands for every struct that is generated from the fec grouping.
type fecEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession_Fec

// fec reads the fec container beneath a node.
func fec(at yangtree.Path, parent *yangtree.Node) (lspping.FEC, error) {
	var m fecEntry
	if err := yangtree.Decode(parent.Child("fec"), &m); err != nil {
		return nil, err
	}
	switch {
	case m.Ldp != nil:
		prefix, err := netip.ParsePrefix(*m.Ldp)
		return lspping.LDP{Prefix: prefix.Masked()}, err
	case m.Rsvp != nil:
		return rsvp(at.Child("fec").Child("rsvp"), &m)
	}
	return nil, yangtree.Errorf(at, "it has no fec")
}

func rsvp(at yangtree.Path, m *fecEntry) (lspping.FEC, error) {
	f := lspping.RSVP{
		Endpoint: address(m.Rsvp.GetEndpoint()), Sender: address(m.Rsvp.GetSender()),
		TunnelID: m.Rsvp.GetTunnelId(), LSPID: m.Rsvp.GetLspId(),
	}
	f.ExtendedID = cmp.Or(address(m.Rsvp.GetExtendedTunnelId()), f.Sender)
	switch {
	case !f.Endpoint.IsValid() || !f.Sender.IsValid():
		return nil, yangtree.Errorf(at, "it needs an endpoint and a sender")
	case f.Sender.Is4() != f.Endpoint.Is4() || f.ExtendedID.Is4() != f.Endpoint.Is4():
		return nil, yangtree.Errorf(at, "its addresses are of different families")
	}
	return f, nil
}

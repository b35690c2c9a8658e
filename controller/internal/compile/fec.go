package compile

import (
	"cmp"
	"net/netip"

	"github.com/pathpulse/pathpulse/gen/model"
)

// fec is a FEC with its defaults filled in: an LDP prefix, or else an RSVP LSP.
type fec struct {
	prefix netip.Prefix

	endpoint, sender, extendedID netip.Addr
	tunnelID, lspID              uint16
}

func (f fec) ipv6() bool { return f.prefix.Addr().Is6() || f.endpoint.Is6() }

func family(ipv6 bool) string {
	if ipv6 {
		return "IPv6"
	}
	return "IPv4"
}

func readFEC(r ref, in *model.PathpulseNetwork_Network_Lsps_Fec, ingress, egress *Node) (fec, error) {
	switch {
	case in.GetRsvp() != nil:
		return readRSVP(r, in.Rsvp, ingress, egress)
	case in.GetLdp() != "":
		prefix, err := netip.ParsePrefix(in.GetLdp())
		if err != nil || prefix.Addr().Is4In6() {
			return fec{}, r.refuse("fec/ldp", "%s is not an IPv4 or IPv6 prefix", in.GetLdp())
		}
		return fec{prefix: prefix.Masked()}, nil
	case len(egress.Addresses) == 0:
		return fec{}, r.refuse("", "it has no fec, and node %q has no address to make one from", egress.Name)
	}
	addr := egress.Addresses[0]
	return fec{prefix: netip.PrefixFrom(addr, addr.BitLen())}, nil
}

func readRSVP(r ref, in *model.PathpulseNetwork_Network_Lsps_Fec_Rsvp, ingress, egress *Node) (fec, error) {
	f := fec{
		endpoint: address(in.GetEndpoint()), sender: address(in.GetSender()), extendedID: address(in.GetExtendedTunnelId()),
		tunnelID: in.GetTunnelId(), lspID: in.GetLspId(),
	}
	// Any address that is given decides the family of those that are not.
	lead := cmp.Or(f.endpoint, f.sender, f.extendedID)
	if !lead.IsValid() && len(egress.Addresses) > 0 {
		lead = egress.Addresses[0]
	}
	ipv6 := lead.Is6()
	f.endpoint, f.sender = cmp.Or(f.endpoint, egress.address(ipv6)), cmp.Or(f.sender, ingress.address(ipv6))
	f.extendedID = cmp.Or(f.extendedID, f.sender)
	switch {
	case !f.endpoint.IsValid():
		return f, r.refuse("fec/rsvp", "it has no endpoint, and node %q has no %s address", egress.Name, family(ipv6))
	case !f.sender.IsValid():
		return f, r.refuse("fec/rsvp", "it has no sender, and node %q has no %s address", ingress.Name, family(ipv6))
	case f.sender.Is6() != ipv6 || f.extendedID.Is6() != ipv6:
		return f, r.refuse("fec/rsvp", "endpoint %s, sender %s and extended-tunnel-id %s must be of one address family",
			f.endpoint, f.sender, f.extendedID)
	case !routable(f.endpoint) || !routable(f.sender):
		return f, r.refuse("fec/rsvp", "endpoint %s and sender %s must be routable unicast addresses", f.endpoint, f.sender)
	}
	return f, nil
}

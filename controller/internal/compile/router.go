package compile

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/sessionstate"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

type (
	ingressSession = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession
	ingressAuth    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession_Authentication
	ingressFEC     = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession_Fec
	ingressRSVP    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession_Fec_Rsvp
	egressBinding  = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_EgressBinding
	egressAuth     = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_EgressBinding_Authentication
	egressFEC      = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_EgressBinding_Fec
	egressRSVP     = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_EgressBinding_Fec_Rsvp
)

const (
	ingressList = "ingress-session"
	bindingList = "egress-binding"
)

func instancePath() yangtree.Path {
	return yangtree.Path{{Name: "routing"}, {Name: "control-plane-protocols"}}.
		Child("control-plane-protocol", "type", "bfdv1", "name", schema.ControllerInstance)
}

func entryPath(list, name string) yangtree.Path {
	return instancePath().Child("bfd").Child("mpls").Child(list, "name", name)
}

func (d *draft) ingressEntry(iface string, nextHop netip.Addr) (*yangtree.Node, error) {
	prefix, rsvp := d.fec.leaves()
	interval := uint32(d.session.interval.Microseconds())
	return schema.Router().Encode(entryPath(ingressList, d.Name), &ingressSession{
		Name:                  &d.Name,
		Fec:                   &ingressFEC{Ldp: prefix, Rsvp: rsvp},
		Labels:                d.in.Labels,
		Interface:             sessionstate.Optional(iface),
		NextHop:               addressLeaf(nextHop),
		SourceAddr:            addressLeaf(d.from.address(d.fec.ipv6())),
		Destination:           d.in.Destination,
		InnerTtlOne:           new(d.in.GetInnerTtlOne()),
		TrafficClass:          new(d.in.GetTrafficClass()),
		ReplyMode:             d.in.GetReplyMode(),
		VerifyInterval:        &d.verifySeconds,
		DesiredMinTxInterval:  &interval,
		RequiredMinRxInterval: &interval,
		LocalMultiplier:       &d.session.multiplier,
		Authentication:        d.session.authentication(),
		AdminDown:             sessionstate.Optional(d.AdminDown),
	})
}

func (d *draft) bindingEntry() (*yangtree.Node, error) {
	prefix, rsvp := d.fec.leaves()
	interval := uint32(d.session.interval.Microseconds())
	return schema.Router().Encode(entryPath(bindingList, d.Name), &egressBinding{
		Name:                  &d.Name,
		Fec:                   &egressFEC{Ldp: prefix, Rsvp: (*egressRSVP)(rsvp)},
		Labels:                d.in.EgressLabels,
		IngressAddr:           addressLeaf(d.match.ingress),
		SourceAddr:            addressLeaf(d.to.address(d.fec.ipv6())),
		DesiredMinTxInterval:  &interval,
		RequiredMinRxInterval: &interval,
		LocalMultiplier:       &d.session.multiplier,
		Authentication:        (*egressAuth)(d.session.authentication()),
		AdminDown:             sessionstate.Optional(d.heldAtEgress()),
	})
}

func (f fec) leaves() (prefix *string, rsvp *ingressRSVP) {
	if f.prefix.IsValid() {
		return new(f.prefix.String()), nil
	}
	return nil, &ingressRSVP{
		Endpoint: addressLeaf(f.endpoint), Sender: addressLeaf(f.sender), ExtendedTunnelId: addressLeaf(f.extendedID),
		TunnelId: &f.tunnelID, LspId: &f.lspID,
	}
}

func (s session) authentication() *ingressAuth {
	if s.keyChain == "" {
		return nil
	}
	return &ingressAuth{KeyChain: new(schema.ControllerPrefix + s.keyChain), Meticulous: &s.meticulous}
}

func addressLeaf(addr netip.Addr) *string {
	if !addr.IsValid() {
		return nil
	}
	return new(addr.String())
}

// placeKeys gives each router the key chains that it uses, and no others.
func (p *planner) placeKeys(uses map[keyUse]int) {
	for r := range p.changed(chainList) {
		for node := range p.was.routers {
			if use := (keyUse{node, r.name}); len(p.was.keyUsers[use]) > 0 {
				uses[use] += 0 // The same users get the new keys.
			}
		}
	}
	for use, change := range uses {
		if len(p.was.keyUsers[use])+change == 0 {
			p.put(use.node, chainPath(use.chain), nil)
		} else if chain, err := p.keyChain(use.chain); p.ok(err) {
			p.put(use.node, chainPath(use.chain), chain.entry)
		}
	}
}

func (p *planner) router(node string) *yangtree.Node {
	for _, config := range [...]*yangtree.Node{p.Routers[node], p.was.routers[node]} {
		if config != nil {
			return config
		}
	}
	return schema.Router().Empty()
}

func (p *planner) put(node string, at yangtree.Path, value *yangtree.Node) {
	if !p.node(node).managed() {
		return
	}
	if config, err := p.router(node).Put(at, value); p.ok(err) {
		p.Routers[node] = config
	}
}

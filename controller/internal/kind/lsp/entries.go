package lsp

import (
	"cmp"
	"slices"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// The lists of a router's config that have an LSP's ends.
const (
	ingressList = "ingress-session"
	returnList  = "return-path"
	bindingList = "egress-binding"
)

type (
	intentEntry    = model.PathpulseNetwork_Network_Lsps
	ingressEntry   = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession
	reverseEntry   = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession_ReversePath
	multipathEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession_Multipath
	returnEntry    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_ReturnPath
	bindingEntry   = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_EgressBinding
	bindingAuth    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_EgressBinding_Authentication
)

// checkLabels needs no address, so a mistake in them is refused even if the LSP has to wait for one.
func (d *draft) checkLabels() error {
	if _, err := mpls.ParseStack(d.in.GetLabels(), false); err != nil {
		return d.ref.Refuse("labels", "%v", err)
	}
	if _, err := mpls.ParseStack(d.in.GetEgressLabels(), false); err != nil {
		return d.ref.Refuse("egress-labels", "%v", err)
	}
	return nil
}

// checkPackets checks what goes on and beneath the labels.
func (d *draft) checkPackets() (err error) {
	if d.pushed, err = mpls.ParseStack(d.in.GetLabels(), d.ipv6); err != nil {
		return d.ref.Refuse("labels", "%v", err)
	}
	if err := rules.Destination(d.at, compile.ParseAddr(d.in.GetDestination()), d.ipv6); err != nil {
		return err
	}
	if err := rules.TunnelPayload(d.at, d.in.Labels != nil && d.in.GetMplsInUdp(), d.pushed); err != nil {
		return err
	}
	if d.Multipath && (!d.from.HasAgent() || !d.monitored) {
		return d.ref.Refuse("multipath", "only an agent that monitors the LSP from its ingress can find its paths")
	}
	return rules.Steering{
		Unlabelled:   d.in.Labels != nil && len(d.pushed) == 0,
		Multipath:    d.Multipath,
		ByEntropy:    d.in.Multipath.GetSteerBy() == model.PathpulseTypes_Steering_entropy_label,
		EntropyLabel: d.in.EntropyLabel != nil,
		Destination:  d.in.Destination != nil,
	}.Check(d.at)
}

// findEntrance works out the next hop. A tunnel goes to the egress, unless it is
// given another end.
func (d *draft) findEntrance() error {
	d.iface, d.nextHop = d.in.GetInterface(), compile.ParseAddr(d.in.GetNextHop())
	switch {
	case d.in.GetMplsInUdp():
		d.nextHop = cmp.Or(d.nextHop, d.to.Address(d.ipv6))
	case d.Kernel:
		d.iface, d.nextHop = cmp.Or(d.iface, d.near.Interface), cmp.Or(d.nextHop, d.routedNextHop())
	default:
		d.iface, d.nextHop = cmp.Or(d.iface, d.near.Interface), cmp.Or(d.nextHop, d.far.Address)
	}
	switch {
	case !d.from.HasAgent():
	case d.Kernel && len(d.links) > 0 && d.iface == "" && !d.nextHop.IsValid():
		return d.awaitEntrance(d.ref.Refuse("hops", "nothing keeps it to link %q; give that link an interface at %q or an %s address at %q, or leave the hops out",
			d.links[0], d.Ingress, rules.Family(d.ipv6), d.far.Node))
	case d.Kernel && !d.nextHop.IsValid():
	case !d.nextHop.IsValid() && d.iface != "" && !d.in.GetMplsInUdp(): // Only the agent can see if it is point-to-point.
	case !d.nextHop.IsValid():
		return d.awaitEntrance(d.ref.Refuse("", "it has no next hop; give next-hop, or an address for the far end of its first hop, "+
			"or the interface if that is a point-to-point tunnel"))
	case !compile.IsNeighbor(d.nextHop):
		return d.ref.Refuse("next-hop", "%s is not the unicast address of a neighbour", d.nextHop)
	default:
		if err := rules.NextHop(d.at, d.nextHop, d.iface); err != nil {
			return err
		}
	}
	return compile.CheckInterface(d.ref, "interface", d.from, d.iface)
}

// awaitEntrance has the LSP wait in place of an error, if its next hop may yet be found.
func (d *draft) awaitEntrance(err error) error {
	switch {
	case d.in.GetMplsInUdp():
		return compile.AwaitAddress(d.to, err)
	case len(d.links) > 0 && !d.far.Address.IsValid():
		return compile.AwaitLink(d.Ingress, err)
	}
	return err
}

func (d *draft) entryPath(list string) yangtree.Path {
	return compile.MPLSPath().Child(list, "name", d.ID.Name)
}

// encodeWithFECs adds the LSP's name and FECs to a router's entry, and encodes that.
func (d *draft) encodeWithFECs(list string, entry ygot.GoStruct) (*yangtree.Node, error) {
	if err := yangtree.Decode(d.fecs, entry); err != nil {
		return nil, err
	}
	return schema.Router().Encode(d.entryPath(list), entry)
}

// newIngress returns what the entry at any ingress has, be that ours or foreign.
func (d *draft) newIngress() *ingressEntry {
	interval := d.profile.IntervalLeaf()
	return &ingressEntry{
		SourceAddr:            compile.AddrLeaf(d.from.Address(d.ipv6)),
		AdminDown:             yangleaf.Optional(d.AdminDown),
		DesiredMinTxInterval:  interval,
		RequiredMinRxInterval: interval,
		LocalMultiplier:       &d.profile.Multiplier,
		Authentication:        d.session.Authentication(),
	}
}

// newBinding returns what the entry at any egress has.
func (d *draft) newBinding() *bindingEntry {
	interval := d.profile.IntervalLeaf()
	return &bindingEntry{
		Name:                  &d.ref.Name,
		DesiredMinTxInterval:  interval,
		RequiredMinRxInterval: interval,
		LocalMultiplier:       &d.profile.Multiplier,
		Authentication:        (*bindingAuth)(d.session.Authentication()),
	}
}

func (d *draft) deriveEnds() error {
	if d.isRoundTrip() {
		return d.deriveProbe()
	}
	// An egress's entry depends on whether the ingress has one.
	return d.take((*draft).deriveIngress, (*draft).deriveForeignEnds, (*draft).deriveEgress)
}

func (d *draft) deriveIngress() (err error) {
	switch {
	case !d.from.HasAgent():
	case d.monitored:
		d.ingress, err = d.encodeWithFECs(ingressList, d.ingressSession())
	default:
		d.ingress, err = d.encodeWithFECs(returnList, d.returnPath())
	}
	return err
}

func (d *draft) ingressSession() *ingressEntry {
	out := d.newIngress()
	out.Stability, out.CountLoss = d.session.Counting()
	out.PduSize = d.session.PaddingAt(d.from)
	out.Labels = d.in.Labels
	out.Table = d.in.Table
	out.MplsInUdp = d.in.MplsInUdp
	out.Interface = yangleaf.Optional(d.iface)
	out.NextHop = compile.AddrLeaf(d.nextHop)
	out.TrafficClass = new(d.in.GetTrafficClass())
	out.Destination = d.in.Destination
	out.EntropyLabel = d.in.EntropyLabel
	out.Multipath = (*multipathEntry)(d.in.Multipath)
	out.InnerTtlOne = new(d.in.GetInnerTtlOne())
	out.ReplyMode = d.in.GetReplyMode()
	out.VerifyInterval = &d.profile.VerifySeconds
	out.MeasureDelay, out.DelayInterval = d.profile.Probing.DelayLeaves(d.from, d.to)
	out.TrySize, out.SizeInterval = d.profile.Probing.SizeLeaves(bus.SizeTrials, d.from)
	out.ReversePath = d.reverse
	out.RoutedFallback = d.in.RoutedFallback
	return out
}

// returnPath is the entry for an LSP that has no session, and carries those of others.
func (d *draft) returnPath() *returnEntry {
	return &returnEntry{
		SourceAddr:   compile.AddrLeaf(d.from.Address(d.ipv6)),
		Labels:       d.in.Labels,
		Table:        d.in.Table,
		MplsInUdp:    d.in.MplsInUdp,
		Interface:    yangleaf.Optional(d.iface),
		NextHop:      compile.AddrLeaf(d.nextHop),
		TrafficClass: new(d.in.GetTrafficClass()),
	}
}

func (d *draft) deriveEgress() error {
	labels, err := mpls.ParseStack(d.in.GetEgressLabels(), d.ipv6)
	if err != nil {
		return d.ref.Refuse("egress-labels", "%v", err)
	}
	if !d.to.HasAgent() {
		return nil
	}
	d.match = match{
		egress: d.Egress, fec: d.fec, ingress: d.from.Address(d.ipv6),
		labels: labels.Ordinary().String(), explicitNull: slices.ContainsFunc(labels, mpls.Label.IsExplicitNull),
	}
	out := d.newBinding()
	out.Stability, out.CountLoss = d.session.Counting()
	out.PduSize = d.session.PaddingAt(d.to)
	out.SourceAddr = compile.AddrLeaf(d.to.Address(d.ipv6))
	out.Labels = yangleaf.Optional(d.in.GetEgressLabels())
	out.IngressAddr = compile.AddrLeaf(d.match.ingress)
	out.AdminDown = yangleaf.Optional(d.heldAtEgress())
	out.MplsInUdp = yangleaf.Optional(d.in.GetMplsInUdp() && slices.Contains(d.to.Addresses, d.nextHop))
	out.RoutedFallback = yangleaf.Optional(d.policy.routedFallback)
	out.AllowExplicit = yangleaf.Optional(d.policy.explicit)
	d.binding, err = d.encodeWithFECs(bindingList, out)
	return err
}

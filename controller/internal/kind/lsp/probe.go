package lsp

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// This file compiles the LSPs that are probed by S-BFD or by a loop, and so have no session at their egress.

// The lists of a router's config that have their sessions.
const (
	initiatorList = "sbfd-session"
	loopList      = "loop-session"
)

type (
	initiatorEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_SbfdSession
	loopEntry      = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_LoopSession
)

// senselessLeaves says why each leaf is only for BFD. A client may spell its default out.
var senselessLeaves = []struct{ leaf, byDefault, why string }{
	{"reverse", "", noReversePath},
	{"reverse-as", "", noReversePath},
	{"reverse-segments", "", noReversePath},
	{"routed-fallback", "", noReversePath},
	{"reply-mode", "auto", "nothing is bootstrapped by LSP Ping"},
	{"inner-ttl-one", "false", "the innermost label must not expire"},
	{"multipath", "", "no equal-cost paths are searched for"},
}

const onlyLoopsCountHops = "only a loop can come back too early; set probe to loop, or leave this out"

const noReversePath = "only a session at the egress can be asked for a reverse path"

func (d *draft) isRoundTrip() bool { return d.in.GetProbe() != model.PathpulseNetwork_Probe_bfd }

func (d *draft) isLoop() bool { return d.in.GetProbe() == model.PathpulseNetwork_Probe_loop }

// checkProbe refuses what makes no sense with the LSP's probe. It needs only the entry and the ingress.
func (d *draft) checkProbe() error {
	probe := d.in.GetProbe()
	switch {
	case d.in.ReturnLabels != nil && !d.isLoop():
		return d.ref.Refuse("return-labels", "only a loop comes back by labels; set probe to loop, or leave them out")
	case d.in.MinHops != nil && !d.isLoop():
		return d.ref.Refuse("min-hops", onlyLoopsCountHops)
	case !d.isRoundTrip():
		return nil
	case !d.from.HasAgent():
		return d.ref.Refuse("probe", "%v is sent by the ingress's agent, and node %q has none; give it one, or use bfd", probe, d.Ingress)
	case !d.monitored:
		return d.ref.Refuse("probe", "the LSP is not monitored, so nothing is sent; leave this out")
	case d.isLoop() && d.Ingress == d.Egress:
		return d.ref.Refuse("to", "a loop always comes back to %q; name the router at which it turns", d.Ingress)
	case d.isLoop() && d.in.Destination != nil:
		return d.ref.Refuse("destination", "a loop is addressed to its own ingress; leave this out, or steer it by entropy-label")
	}
	for _, senseless := range senselessLeaves {
		if given := d.node.Child(senseless.leaf); given != nil && (senseless.byDefault == "" || given.Value() != senseless.byDefault) {
			return d.ref.Refuse(senseless.leaf, "with probe %v, %s; leave this out, or use bfd", probe, senseless.why)
		}
	}
	return nil
}

// deriveProbe gives the ingress its session, if its agent can run one.
func (d *draft) deriveProbe() error {
	d.keyChain = ""
	d.RoundTrip = &RoundTrip{Probe: d.in.GetProbe(), Source: d.from.Address(d.ipv6), ReturnsByLabels: d.in.ReturnLabels != nil}
	d.entrance = &compile.Entrance{
		Labels: d.in.Labels, Interface: yangleaf.Optional(d.iface), NextHop: compile.AddrLeaf(d.nextHop),
		InUDP: d.in.MplsInUdp, TrafficClass: new(d.in.GetTrafficClass()),
	}
	if d.to.HasAgent() {
		labels, _ := mpls.ParseStack(d.in.GetEgressLabels(), d.ipv6) // checkLabels has read them.
		d.match.labels = labels.Ordinary().String()
	}
	derive, feature := d.deriveInitiator, bus.SBFD
	if d.isLoop() {
		derive, feature = d.deriveLoop, bus.Loops
	}
	if err := derive(); err != nil {
		return err
	}
	if !d.from.Has(feature) {
		d.ingress, d.RoundTrip.IngressLacksIt = nil, true
	}
	return nil
}

func (d *draft) deriveInitiator() (err error) {
	if d.profile.KeyChain != "" {
		return d.ref.Refuse("probe", "s-bfd is sent without authentication, and profile %q has keys; give the LSP a profile without any", d.profile.Ref.Name)
	}
	discriminator := d.to.Discriminator
	if addr := d.to.Address(false); discriminator == 0 && addr.IsValid() {
		discriminator = binary.BigEndian.Uint32(addr.AsSlice())
	}
	if discriminator == 0 {
		return compile.AwaitAddress(d.to, d.ref.Refuse("probe", "node %q has no IPv4 address to make a discriminator from; give it an s-bfd-discriminator", d.Egress))
	}
	d.RoundTrip.Discriminator, d.RoundTrip.Turn = discriminator, correlate.Reflected
	d.RoundTrip.EgressLacksIt = d.to.HasAgent() && !d.to.Has(bus.SBFD)
	if d.to.Has(bus.SBFD) {
		d.RoundTrip.Turn = correlate.ReflectedByAgent
		d.endsTunnel = d.in.GetMplsInUdp() && slices.Contains(d.to.Addresses, d.nextHop)
	}

	shared := d.newLoop()
	d.ingress, err = d.encodeWithFECs(initiatorList, &initiatorEntry{
		Labels: shared.Labels, Table: shared.Table, Interface: shared.Interface, NextHop: shared.NextHop, MplsInUdp: shared.MplsInUdp,
		TrafficClass: shared.TrafficClass, EntropyLabel: shared.EntropyLabel, SourceAddr: shared.SourceAddr, AdminDown: shared.AdminDown,
		DesiredMinTxInterval: shared.DesiredMinTxInterval, RequiredMinRxInterval: shared.RequiredMinRxInterval, LocalMultiplier: shared.LocalMultiplier,
		CountLoss: shared.CountLoss, MeasureDelay: shared.MeasureDelay, DelayInterval: shared.DelayInterval, PduSize: shared.PduSize,
		RemoteDiscriminator: &discriminator, Destination: d.in.Destination,
	})
	return err
}

func (d *draft) deriveLoop() error {
	back, err := mpls.ParseStack(d.in.GetReturnLabels(), d.ipv6)
	if err != nil {
		return d.ref.Refuse("return-labels", "%v", err)
	}
	depth := len(d.pushed) + len(back)
	if d.Kernel {
		depth++ // The kernel's route has at least that.
	}
	if d.in.EntropyLabel != nil {
		depth += 2
	}
	if most := cmp.Or(d.from.MaxLabelDepth, mpls.MaxDepth); depth > most {
		return d.ref.Refuse("", "its loop has %d labels, and the max-label-depth of node %q is %d; use fewer, or raise that", depth, d.Ingress, most)
	}
	d.RoundTrip.Turn = correlate.Forwarded
	d.Detection += d.profile.Interval // It tries the egress's address as its source before it falls.
	out := d.newLoop()
	out.ReturnLabels = d.in.ReturnLabels
	out.MinHops = d.in.MinHops
	if out.MinHops == nil && len(d.Hops) == 1 {
		out.MinHops = new(uint8(0)) // The first hop is the far end, so no packet comes back too early.
	}
	d.ingress, err = d.encodeWithFECs(loopList, out)
	return err
}

// newLoop returns the leaves that a loop and an S-BFD initiator have alike.
func (d *draft) newLoop() *loopEntry {
	interval := d.profile.IntervalLeaf()
	out := &loopEntry{
		Labels:                d.entrance.Labels,
		Table:                 d.in.Table,
		Interface:             d.entrance.Interface,
		NextHop:               d.entrance.NextHop,
		MplsInUdp:             d.entrance.InUDP,
		TrafficClass:          d.entrance.TrafficClass,
		EntropyLabel:          d.in.EntropyLabel,
		SourceAddr:            compile.AddrLeaf(d.RoundTrip.Source),
		AdminDown:             yangleaf.Optional(d.AdminDown),
		DesiredMinTxInterval:  interval,
		RequiredMinRxInterval: interval,
		LocalMultiplier:       &d.profile.Multiplier,
		PduSize:               yangleaf.Optional(d.profile.PDUSize),
	}
	out.CountLoss, out.MeasureDelay, out.DelayInterval = d.profile.RoundTripLeaves()
	return out
}

package pseudowire

import (
	"fmt"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

type (
	routerEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Vccv_Pseudowire
	authEntry   = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Vccv_Pseudowire_Authentication
	mplsEntry   = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Vccv_Pseudowire_Mpls
	l2tpEntry   = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Vccv_Pseudowire_L2Tp
	udpEntry    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Vccv_Pseudowire_L2Tp_Udp
)

// placeEnd derives the entry of an end that has an agent.
func (d *draft) placeEnd(e, far *endDraft) error {
	if !e.router.HasAgent() {
		return nil
	}
	out := &routerEntry{
		Name:                  &d.ref.Name,
		CcType:                new(uint8(d.Channel.CC)),
		CvType:                yangleaf.Enum[model.E_PathpulseVccv_CvType](d.Channel.CV.Name()),
		SourceAddr:            compile.AddrLeaf(e.router.Address(d.ipv6)),
		AttachmentCircuit:     yangleaf.Optional(e.GetAttachmentCircuit()),
		AdminDown:             yangleaf.Optional(d.AdminDown),
		DesiredMinTxInterval:  d.session.IntervalLeaf(),
		RequiredMinRxInterval: d.session.IntervalLeaf(),
		LocalMultiplier:       &d.session.Multiplier,
		Authentication:        (*authEntry)(d.session.Authentication()),
		PduSize:               d.session.PaddingAt(e.router),
	}
	out.Stability, out.CountLoss = d.session.Counting()
	out.TrySize, out.SizeInterval = d.probing.SizeLeaves(bus.PseudowireTrials, e.router, far.router)
	if d.Channel.L2TP {
		out.L2Tp = d.overL2TP(e, far)
		d.Claims = append(d.Claims, compile.Claim{Node: e.GetNode(), What: fmt.Sprint("session ID ", e.GetSessionId())})
	} else {
		out.Mpls = d.overMPLS(e, far)
		d.Claims = append(d.Claims, compile.LabelClaim(e.GetNode(), mpls.Label(e.GetLabel())))
	}
	return d.Put(e.GetNode(), compile.BFDPath().Child("vccv").Child("pseudowire", "name", d.ref.Name), out)
}

// overMPLS needs no arriving-labels, since the other carrier has its binding here.
func (d *draft) overMPLS(e, far *endDraft) *mplsEntry {
	tunnel := e.carrier.Entrance
	return &mplsEntry{
		InLabel:      e.Label,
		OutLabel:     far.Label,
		ControlWord:  &d.Channel.ControlWord,
		Labels:       tunnel.Labels,
		Interface:    tunnel.Interface,
		NextHop:      tunnel.NextHop,
		MplsInUdp:    tunnel.InUDP,
		TrafficClass: tunnel.TrafficClass,
	}
}

func (d *draft) overL2TP(e, far *endDraft) *l2tpEntry {
	out := &l2tpEntry{
		LocalAddr:    compile.AddrLeaf(e.router.Address(d.ipv6)),
		RemoteAddr:   compile.AddrLeaf(far.router.Address(d.ipv6)),
		InSessionId:  e.SessionId,
		OutSessionId: far.SessionId,
		InCookie:     yangleaf.Optional(e.GetCookie()),
		OutCookie:    yangleaf.Optional(far.GetCookie()),
	}
	if d.in.GetTransport() == model.PathpulseNetwork_Transport_l2tp_udp {
		out.Udp = &udpEntry{LocalPort: new(e.GetUdpPort()), RemotePort: new(far.GetUdpPort())}
	}
	return out
}

package link

import (
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/network"
)

type (
	routerEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Link
	authEntry   = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Link_Authentication
)

// placeEnd derives the entry of an end that has an agent.
func (d *draft) placeEnd(node, farNode *intended.Node, near, far network.End) error {
	stability, countLoss := d.session.Counting()
	measureDelay, delayInterval := d.probing.DelayLeaves(node, farNode)
	trySize, sizeInterval := d.probing.SizeLeaves(bus.SizeTrials, node, farNode)
	return d.Put(near.Node, compile.BFDPath().Child("link", "name", d.link.Name), &routerEntry{
		Name:                  &d.link.Name,
		Interface:             &near.Interface,
		Neighbour:             compile.AddrLeaf(far.Address),
		Echo:                  yangleaf.Optional(d.Echo),
		DesiredMinTxInterval:  d.session.IntervalLeaf(),
		RequiredMinRxInterval: d.session.IntervalLeaf(),
		LocalMultiplier:       &d.session.Multiplier,
		Authentication:        (*authEntry)(d.session.Authentication()),
		Stability:             stability,
		CountLoss:             countLoss,
		PduSize:               d.session.PaddingAt(node),
		MeasureDelay:          measureDelay,
		DelayInterval:         delayInterval,
		TrySize:               trySize,
		SizeInterval:          sizeInterval,
	})
}

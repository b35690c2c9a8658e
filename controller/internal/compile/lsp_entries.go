package compile

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// entryFields is how many an LSP's entry in a router's config has, as a rule.
const entryFields = 14

// checkPackets checks what goes on and beneath the labels.
func (d *draft) checkPackets() (err error) {
	if d.pushed, err = mpls.ParseStack(d.in.GetLabels(), d.ipv6); err != nil {
		return d.ref.refuse("labels", "%v", err)
	}
	switch to := address(d.in.GetDestination()); {
	case d.in.Destination == nil:
	case !ipudp.IsOAM(to):
		return d.ref.refuse("destination", "%s could be forwarded; use one in %s", d.in.GetDestination(), ipudp.OAMRanges)
	case to.Is6() != d.ipv6:
		return d.ref.refuse("destination", "%s is not %s, as the FEC is", to, family(d.ipv6))
	}
	byEntropy := d.in.Multipath.GetSteerBy() == model.PathpulseTypes_Steering_entropy_label
	switch {
	case d.in.Labels != nil && len(d.pushed) == 0 && d.in.GetMplsInUdp():
		return d.ref.refuse("labels", "mpls-in-udp needs a label to carry; use explicit-null")
	case d.in.Labels != nil && len(d.pushed) == 0 && (d.Multipath || d.in.EntropyLabel != nil):
		return d.ref.refuse("labels", "it pushes no label, so there are no paths to choose from")
	case !d.Multipath:
	case !d.from.managed() || !d.in.GetMonitored():
		return d.ref.refuse("multipath", "only an agent that monitors the LSP from its ingress can find its paths")
	case byEntropy && d.in.EntropyLabel != nil || !byEntropy && d.in.Destination != nil:
		return d.ref.refuse("multipath", "it chooses the %v itself, so leave that out", d.in.Multipath.GetSteerBy())
	}
	return nil
}

// findEntrance works out the next hop. A tunnel goes to the egress, unless it is
// given another end.
func (d *draft) findEntrance() error {
	d.iface, d.nextHop = d.in.GetInterface(), address(d.in.GetNextHop())
	switch {
	case d.in.GetMplsInUdp():
		d.nextHop = cmp.Or(d.nextHop, d.to.address(d.ipv6))
	case d.Kernel:
		d.iface, d.nextHop = cmp.Or(d.iface, d.near.iface), cmp.Or(d.nextHop, d.routedNextHop())
	default:
		d.iface, d.nextHop = cmp.Or(d.iface, d.near.iface), cmp.Or(d.nextHop, d.far.address)
	}
	switch {
	case !d.from.managed():
	case d.Kernel && len(d.links) > 0 && d.iface == "" && !d.nextHop.IsValid():
		return d.ref.refuse("hops", "nothing keeps it to link %q; give that link an interface at %q or an %s address at %q, or leave the hops out",
			d.links[0], d.Ingress, family(d.ipv6), d.far.node)
	case d.Kernel && !d.nextHop.IsValid():
	case !d.nextHop.IsValid() && d.iface != "" && !d.in.GetMplsInUdp(): // Only the agent can see if it is point-to-point.
	case !d.nextHop.IsValid():
		return d.ref.refuse("", "it has no next hop; give next-hop, or an address for the far end of its first hop, "+
			"or the interface if that is a point-to-point tunnel")
	case !neighbourly(d.nextHop):
		return d.ref.refuse("next-hop", "%s is not the unicast address of a neighbour", d.nextHop)
	case d.nextHop.IsLinkLocalUnicast() && d.iface == "":
		return d.ref.refuse("", "next hop %s is link-local; give interface, here or at the near end of its first hop", d.nextHop)
	}
	return checkInterface(d.ref, "interface", d.from, d.iface)
}

func (d *draft) deriveIngress() (err error) {
	if !d.from.managed() {
		return nil
	}
	out := carry(make(fields, entryFields), d.node, "labels", "table", "mpls-in-udp")
	maps.Copy(out, d.fecs)
	set(out, "next-hop", d.nextHop)
	out["source-addr"], out["traffic-class"] = d.from.address(d.ipv6), d.in.GetTrafficClass()
	if set(out, "interface", d.iface); d.in.GetMonitored() {
		carry(out, d.node, "destination", "entropy-label", "multipath", "routed-fallback")
		out["inner-ttl-one"], out["reply-mode"], out["verify-interval"] = d.in.GetInnerTtlOne(), d.in.GetReplyMode().String(), d.verifySeconds
		out["reverse-path"] = d.reverse
		set(out, "admin-down", d.AdminDown)
		d.session.addTo(out)
	}
	d.ingress, err = routerEntry(d.ingressPath(), out)
	return err
}

func (d *draft) deriveEgress() error {
	labels, err := mpls.ParseStack(d.in.GetEgressLabels(), d.ipv6)
	if err != nil {
		return d.ref.refuse("egress-labels", "%v", err)
	}
	if !d.to.managed() {
		return nil
	}
	d.match = match{
		egress: d.Egress, fec: d.fec, ingress: d.from.address(d.ipv6),
		labels: labels.Ordinary().String(), explicitNull: slices.ContainsFunc(labels, mpls.Label.IsExplicitNull),
	}
	out := make(fields, entryFields)
	maps.Copy(out, d.fecs)
	out["source-addr"] = d.to.address(d.ipv6)
	set(out, "labels", d.in.GetEgressLabels())
	set(out, "ingress-addr", d.match.ingress)
	set(out, "admin-down", d.heldAtEgress())
	set(out, "mpls-in-udp", d.in.GetMplsInUdp() && slices.Contains(d.to.Addresses, d.nextHop))
	set(out, "routed-fallback", d.policy.routedFallback)
	set(out, "allow-explicit", d.policy.explicit)
	d.session.addTo(out)
	d.binding, err = routerEntry(entryPath(bindingList, d.Name), out)
	return err
}

func (s session) addTo(entry fields) {
	entry["desired-min-tx-interval"], entry["required-min-rx-interval"] = s.interval.Microseconds(), s.interval.Microseconds()
	if entry["local-multiplier"] = s.multiplier; s.keyChain != "" {
		entry["authentication"] = fields{"key-chain": schema.ControllerPrefix + s.keyChain, "meticulous": s.meticulous}
	}
}

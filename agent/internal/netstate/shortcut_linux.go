package netstate

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// flow is what the kernel routes a packet of ours by.
type flow struct {
	from, to netip.Addr
	ifindex  int32
}

// Shortcut returns where the kernel would send a packet, through the interface if one is
// given. It is zero if the kernel would do more than push labels, or has no way.
func (k *Kernel) Shortcut(from, to netip.Addr, ifindex int32) frame.Shortcut {
	if k.ipsec.inUse() {
		return frame.Shortcut{}
	}
	hop := k.fib.follow(flow{from, to, ifindex})
	out, known := k.byIndex[hop.ifindex]
	if !known || out.flags&unix.IFF_LOOPBACK != 0 {
		return frame.Shortcut{}
	}
	next, err := k.Neighbour(out.name, cmp.Or(hop.gateway, to))
	if err != nil {
		return frame.Shortcut{}
	}
	return frame.ShortcutTo(from, hop.labels, next)
}

// follow asks how one flow is routed. The next hop has no interface if it is not a plain one.
func (f *fib) follow(key flow) nextHop {
	hop, known := f.flows[key]
	if known {
		return hop
	}
	bits := uint8(key.to.BitLen())
	header := nl.RtMsg{RtMsg: unix.RtMsg{Family: familyOf(key.to), Dst_len: bits, Src_len: bits}}
	attrs := []*nl.RtAttr{nl.NewRtAttr(unix.RTA_DST, key.to.AsSlice()), nl.NewRtAttr(unix.RTA_SRC, key.from.AsSlice())}
	if key.ifindex != 0 {
		attrs = append(attrs, nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(key.ifindex))))
	}
	answers, err := f.request(unix.RTM_GETROUTE, 0, header.Serialize(), attrs...).Execute(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE)
	if err == nil && len(answers) == 1 && len(answers[0]) >= unix.SizeofRtMsg && nl.DeserializeRtMsg(answers[0]).Type == unix.RTN_UNICAST {
		a := parseAttributes(answers[0][unix.SizeofRtMsg:])
		if kind := a.number(unix.RTA_ENCAP_TYPE); kind == unix.LWTUNNEL_ENCAP_NONE || kind == unix.LWTUNNEL_ENCAP_MPLS {
			hop = a.nextHop(int32(a.number(unix.RTA_OIF)))
		}
	}
	if len(f.flows) < maxRoutes {
		f.flows[key] = hop
	}
	return hop
}

// ipsec knows whether the kernel has any IPsec policy. A shortcut would go round it.
type ipsec struct {
	// events is nil where the kernel has no IPsec.
	events  *subscription
	checked bool
	some    bool
}

func (i *ipsec) open() {
	const policyGroup = 4 // XFRMNLGRP_POLICY
	i.events, _ = subscribe(unix.NETLINK_XFRM, policyGroup)
}

func (i *ipsec) inUse() bool {
	if i.events != nil && !i.checked {
		policies, err := netlink.XfrmPolicyList(netlink.FAMILY_ALL)
		i.checked, i.some = true, len(policies) > 0 || err != nil && !errors.Is(err, unix.EPROTONOSUPPORT)
	}
	return i.some
}

package netstate

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

// way is the kernel's answer to "how would you send this packet?".
type way struct {
	nextHop
	source netip.Addr
	// local is set if the packet would not leave the router, and encapsulated if the
	// route does more than push labels.
	local, encapsulated bool
	// refusal is why the kernel would not send it.
	refusal unix.Errno
	// objects are the next-hop objects of its route.
	objects []uint32
}

func (w way) equal(o way) bool {
	return w.nextHop.equal(o.nextHop) && w.source == o.source && w.local == o.local && w.encapsulated == o.encapsulated && w.refusal == o.refusal
}

// flows holds the ways of the flows that have been asked about.
type flows struct {
	watch.Cache[frame.Flow, way]
	byDestination bart.Table[[]frame.Flow]
}

func (k *Kernel) initFlows() {
	fs := &k.flows
	fs.Cache = watch.Cache[frame.Flow, way]{Tracker: &k.tracker, Same: way.equal}
	fs.Ask = func(f frame.Flow, _ way) way { return k.fib.follow(f) }
	fs.Added = func(f frame.Flow) {
		fs.byDestination.Modify(hostPrefix(f.To), func(alike []frame.Flow, _ bool) (_ []frame.Flow, remove bool) {
			return append(alike, f), false
		})
	}
	fs.Dropped = func(f frame.Flow) {
		fs.byDestination.Modify(hostPrefix(f.To), func(alike []frame.Flow, _ bool) (_ []frame.Flow, remove bool) {
			alike = slices.DeleteFunc(alike, func(other frame.Flow) bool { return other == f })
			return alike, len(alike) == 0
		})
	}
}

// towards returns the flows whose destinations are in a prefix.
func (fs *flows) towards(prefix netip.Prefix) (found []frame.Flow) {
	for _, alike := range fs.byDestination.Subnets(prefix) {
		found = append(found, alike...)
	}
	return found
}

// follow asks how one flow is routed, as "ip route get" does.
func (f *fib) follow(flow frame.Flow) way {
	answer, err := f.getRoute(flow, 0)
	if err != nil {
		refusal, _ := errors.AsType[unix.Errno](err)
		return way{refusal: cmp.Or(refusal, unix.EIO)}
	}
	a := parseAttributes(answer[unix.SizeofRtMsg:])
	encapsulation := a.number(unix.RTA_ENCAP_TYPE)
	w := way{
		nextHop:      a.nextHop(int32(a.number(unix.RTA_OIF))),
		local:        nl.DeserializeRtMsg(answer).Type != unix.RTN_UNICAST,
		encapsulated: encapsulation != unix.LWTUNNEL_ENCAP_NONE && encapsulation != unix.LWTUNNEL_ENCAP_MPLS,
	}
	w.source, _ = netip.AddrFromSlice(a[unix.RTA_PREFSRC])

	// A next-hop object can change or go with no message about the routes that use it.
	if answer, err = f.getRoute(flow, unix.RTM_F_FIB_MATCH); err == nil {
		matched, _ := parseRoute(answer)
		w.objects = f.route(&matched).objects
	}
	return w
}

func (f *fib) getRoute(flow frame.Flow, flags uint32) ([]byte, error) {
	bits := uint8(flow.To.BitLen())
	header := nl.RtMsg{RtMsg: unix.RtMsg{Family: familyOf(flow.To), Dst_len: bits, Tos: flow.TOS, Flags: flags}}
	attrs := []*nl.RtAttr{nl.NewRtAttr(unix.RTA_DST, flow.To.AsSlice())}
	if flow.From.IsValid() {
		header.Src_len = bits
		attrs = append(attrs, nl.NewRtAttr(unix.RTA_SRC, flow.From.AsSlice()))
	}
	if flow.Ifindex != 0 {
		attrs = append(attrs, nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(flow.Ifindex))))
	}
	if flow.Protocol == ipudp.ProtoUDP { // The kernel takes no question about L2TP.
		attrs = append(attrs, nl.NewRtAttr(unix.RTA_IP_PROTO, []byte{flow.Protocol}),
			nl.NewRtAttr(unix.RTA_SPORT, binary.BigEndian.AppendUint16(nil, flow.FromPort)),
			nl.NewRtAttr(unix.RTA_DPORT, binary.BigEndian.AppendUint16(nil, flow.ToPort)))
	}
	answers, err := f.request(unix.RTM_GETROUTE, 0, header.Serialize(), attrs...).Execute(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE)
	if err != nil {
		return nil, err
	}
	if len(answers) != 1 || len(answers[0]) < unix.SizeofRtMsg {
		return nil, unix.EBADMSG
	}
	return answers[0], nil
}

// Source returns the address that the kernel would use to reach dst, through the
// interface or in the VRF if one is given.
func (k *Kernel) Source(dst netip.Addr, ifindex int32) (netip.Addr, error) {
	w := k.flows.Get(frame.Flow{To: dst, Ifindex: ifindex, Protocol: ipudp.ProtoUDP, TOS: ipudp.NetworkControl})
	if w.refusal != 0 {
		return netip.Addr{}, fmt.Errorf("there is no route to %v%s", dst, inVRF(k.VRFOf(ifindex)))
	}
	if !w.source.IsValid() || w.source.IsUnspecified() {
		return netip.Addr{}, fmt.Errorf("this router has no address%s from which to reach %v", inVRF(k.VRFOf(ifindex)), dst)
	}
	return w.source, nil
}

package netstate

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// The netlink library knows no next-hop objects, which is how FRR installs its routes.
// Nor can it ask for one neighbour, or for the addresses of one interface. So those
// messages, and the ones about routes and labels, are read here.

const (
	rtaNextHopID = 30 // RTA_NH_ID
	sizeofNhmsg  = 8
)

// attributes are those of a message, by type.
type attributes map[uint16][]byte

func parseAttributes(b []byte) attributes {
	all := attributes{}
	for len(b) >= unix.SizeofRtAttr {
		size := int(binary.NativeEndian.Uint16(b))
		if size < unix.SizeofRtAttr || size > len(b) {
			break
		}
		all[binary.NativeEndian.Uint16(b[2:])&nl.NLA_TYPE_MASK] = b[unix.SizeofRtAttr:size]
		b = b[min(aligned(size), len(b)):]
	}
	return all
}

func aligned(size int) int { return (size + unix.RTA_ALIGNTO - 1) &^ (unix.RTA_ALIGNTO - 1) }

// number is zero for an attribute that is absent.
func (a attributes) number(typ uint16) uint32 {
	switch b := a[typ]; len(b) {
	case 2:
		return uint32(binary.NativeEndian.Uint16(b))
	case 4:
		return binary.NativeEndian.Uint32(b)
	}
	return 0
}

// pushed returns the labels of an encapsulation, if it is MPLS.
func (a attributes) pushed(kind, encapsulation uint16) mpls.Stack {
	if a.number(kind) != unix.LWTUNNEL_ENCAP_MPLS {
		return nil
	}
	return parseLabels(parseAttributes(a[encapsulation])[unix.MPLS_IPTUNNEL_DST])
}

func parseLabels(b []byte) (stack mpls.Stack) {
	for entry := range slices.Chunk(b, mpls.EntrySize) {
		if len(entry) == mpls.EntrySize && mpls.ReadEntry(entry).Label != mpls.ImplicitNull {
			stack = append(stack, mpls.ReadEntry(entry).Label)
		}
	}
	return stack
}

// nextHop is one as the kernel has it.
type nextHop struct {
	labels  mpls.Stack
	ifindex int32
	gateway netip.Addr
}

func (h nextHop) equal(o nextHop) bool {
	return h.ifindex == o.ifindex && h.gateway == o.gateway && slices.Equal(h.labels, o.labels)
}

// fibEntry is an IP route, or an entry of the label table.
type fibEntry struct {
	family uint8
	// protocol says who installed it.
	protocol uint8
	table    uint32
	metric   uint32
	// It has a prefix or a label.
	prefix netip.Prefix
	label  mpls.Label
	// It has the id of a next-hop object, or hops, or neither if it forwards nothing.
	object uint32
	hops   []nextHop
	// dead is set if the kernel passes it over, since all of its next hops are down.
	// someDead is set if any is.
	dead, someDead bool
}

// parseRoute reads an RTM_NEWROUTE. It leaves out the routes for only some packets.
func parseRoute(b []byte) (e fibEntry, ok bool) {
	if len(b) < unix.SizeofRtMsg {
		return e, false
	}
	header, a := nl.DeserializeRtMsg(b), parseAttributes(b[unix.SizeofRtMsg:])
	e = fibEntry{family: header.Family, protocol: header.Protocol, table: cmp.Or(a.number(unix.RTA_TABLE), uint32(header.Table)), metric: a.number(unix.RTA_PRIORITY)}
	switch dst, _ := netip.AddrFromSlice(a[unix.RTA_DST]); {
	case e.family == unix.AF_MPLS:
		e.label = append(parseLabels(a[unix.RTA_DST]), 0)[0]
	case dst.IsValid():
		e.prefix = netip.PrefixFrom(dst, int(header.Dst_len))
	case e.family == unix.AF_INET:
		e.prefix = netip.PrefixFrom(netip.IPv4Unspecified(), 0)
	default:
		e.prefix = netip.PrefixFrom(netip.IPv6Unspecified(), 0)
	}
	switch {
	case header.Type != unix.RTN_UNICAST:
	case a[rtaNextHopID] != nil:
		e.object = a.number(rtaNextHopID)
	case a[unix.RTA_MULTIPATH] != nil:
		e.hops, e.someDead = parseMultipath(a[unix.RTA_MULTIPATH])
		if e.family == unix.AF_INET6 { // The answer to a lookup begins with whichever one its hash picks.
			slices.SortStableFunc(e.hops, func(x, y nextHop) int {
				return cmp.Or(cmp.Compare(x.ifindex, y.ifindex), x.gateway.Compare(y.gateway))
			})
		}
	case header.Flags&unix.RTNH_F_DEAD == 0:
		e.hops = []nextHop{a.nextHop(int32(a.number(unix.RTA_OIF)))}
	}
	e.dead = header.Type == unix.RTN_UNICAST && e.object == 0 && len(e.hops) == 0
	e.someDead = e.someDead || e.dead
	return e, header.Tos == 0 && header.Src_len == 0 && header.Flags&unix.RTM_F_CLONED == 0
}

func parseMultipath(b []byte) (hops []nextHop, someDead bool) {
	for len(b) >= unix.SizeofRtNexthop {
		size, flags, ifindex := int(binary.NativeEndian.Uint16(b)), b[2], int32(binary.NativeEndian.Uint32(b[4:]))
		if size < unix.SizeofRtNexthop || size > len(b) {
			break
		}
		if flags&unix.RTNH_F_DEAD == 0 {
			hops = append(hops, parseAttributes(b[unix.SizeofRtNexthop:size]).nextHop(ifindex))
		} else {
			someDead = true
		}
		b = b[min(aligned(size), len(b)):]
	}
	return hops, someDead
}

func (a attributes) nextHop(ifindex int32) nextHop {
	h := nextHop{ifindex: ifindex, labels: append(parseLabels(a[unix.RTA_NEWDST]), a.pushed(unix.RTA_ENCAP_TYPE, unix.RTA_ENCAP)...)}
	gateway := a[unix.RTA_GATEWAY]
	if via := a[unix.RTA_VIA]; len(via) > 2 { // It starts with its family.
		gateway = via[2:]
	}
	h.gateway, _ = netip.AddrFromSlice(gateway)
	return h
}

// parseObject reads an RTM_NEWNEXTHOP. A group has members, and any other a next hop
// unless it forwards nothing.
func parseObject(b []byte) (hops []nextHop, members []uint32) {
	if len(b) < sizeofNhmsg {
		return nil, nil
	}
	flags, a := binary.NativeEndian.Uint32(b[4:]), parseAttributes(b[sizeofNhmsg:])
	for member := range slices.Chunk(a[unix.NHA_GROUP], unix.SizeofNexthopGrp) {
		if len(member) == unix.SizeofNexthopGrp {
			members = append(members, binary.NativeEndian.Uint32(member))
		}
	}
	if a[unix.NHA_OIF] == nil || flags&unix.RTNH_F_DEAD != 0 {
		return nil, members
	}
	gateway, _ := netip.AddrFromSlice(a[unix.NHA_GATEWAY])
	return []nextHop{{a.pushed(unix.NHA_ENCAP_TYPE, unix.NHA_ENCAP), int32(a.number(unix.NHA_OIF)), gateway}}, nil
}

// parseAddress reads an RTM_NEWADDR. An address with a peer has no subnet of its own.
func parseAddress(b []byte) (ifindex int32, own netip.Prefix, usable bool) {
	if len(b) < unix.SizeofIfAddrmsg {
		return 0, own, false
	}
	header, a := nl.DeserializeIfAddrmsg(b), parseAttributes(b[unix.SizeofIfAddrmsg:])
	addr, _ := netip.AddrFromSlice(a[unix.IFA_ADDRESS])
	own = netip.PrefixFrom(addr, int(header.Prefixlen))
	if local, ok := netip.AddrFromSlice(a[unix.IFA_LOCAL]); ok && local != addr {
		own = hostPrefix(local)
	}
	isIP := header.Family == unix.AF_INET || header.Family == unix.AF_INET6
	return int32(header.Index), own, isIP && own.IsValid() && header.Flags&unix.IFA_F_TENTATIVE == 0
}

// parseNeighbour reads an RTM_NEWNEIGH.
func parseNeighbour(b []byte) (key scoped, state uint16, address frame.Address) {
	const stateAt = 8
	if len(b) < unix.SizeofNdMsg {
		return key, 0, ""
	}
	a := parseAttributes(b[unix.SizeofNdMsg:])
	key.addr, _ = netip.AddrFromSlice(a[unix.NDA_DST])
	key.ifindex = ifindexIn(b)
	return key, binary.NativeEndian.Uint16(b[stateAt:]), frame.Address(a[unix.NDA_LLADDR])
}

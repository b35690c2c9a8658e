package netstate

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// maxReported bounds the interfaces in a heartbeat.
const maxReported = 512

type link struct {
	name    string
	index   int32
	flags   uint32
	mtu     int
	dormant bool
	mac     frame.MAC
}

// requester is a netlink.Handle, which a test may disturb.
type requester interface {
	LinkList() ([]netlink.Link, error)
	AddrList(netlink.Link, int) ([]netlink.Addr, error)
	NeighList(ifindex, family int) ([]netlink.Neigh, error)
	NeighSet(*netlink.Neigh) error
	RouteGetWithOptions(net.IP, *netlink.RouteGetOptions) ([]netlink.Route, error)
	Close()
}

// Kernel answers questions from its last dump. But for Follow, its methods must
// not be called concurrently.
type Kernel struct {
	handle requester
	events *subscription
	fib    *fib
	ipsec  ipsec
	// retry runs after a failed Refresh, since no message need follow that.
	retry *time.Timer
	// These are set when a message says so, or some were lost.
	routesStale, labelsStale, policiesStale atomic.Bool
	// resolving is set while a session waits for a next hop's address.
	resolving atomic.Bool

	byName     map[string]link
	byIndex    map[int32]link
	addrs      map[netip.Addr]struct{}
	subnets    map[netip.Prefix]struct{}
	onLink     map[int32][]netip.Addr
	routes     map[scoped]route
	neighbours map[scoped]*neighbour
	labels     *frame.LabelTable

	onCarrier func(map[string]bool)
}

// scoped is an address as seen from one interface, or from any.
type scoped struct {
	addr    netip.Addr
	ifindex int32
}

// Open subscribes to changes and takes the first dump.
func Open() (*Kernel, error) {
	events, err := subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE,
		unix.RTNLGRP_NEXTHOP, unix.RTNLGRP_MPLS_ROUTE, unix.RTNLGRP_MPLS_NETCONF, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE)
	if err != nil {
		return nil, fmt.Errorf("subscribe to netlink: %w", err)
	}
	k := &Kernel{events: events, retry: time.NewTimer(retryAfter)}
	if k.handle, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		events.Close()
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	if k.fib, err = openFIB(); err != nil {
		events.Close()
		k.handle.Close()
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	k.ipsec.open()
	if err := inALull(k.Refresh); err != nil {
		k.Close()
		return nil, err
	}
	return k, nil
}

// Close ends the subscription.
func (k *Kernel) Close() {
	k.events.Close()
	k.handle.Close()
	k.fib.close()
	if k.ipsec.events != nil {
		k.ipsec.events.Close()
	}
}

// Refresh takes a new dump.
func (k *Kernel) Refresh() (err error) {
	if k.routesStale.Swap(false) {
		k.fib.forget()
	}
	if k.policiesStale.Swap(false) {
		k.ipsec.checked = false
	}
	labelsStale := k.labelsStale.Swap(false)
	defer func() {
		if k.retry.Stop(); err != nil {
			k.labelsStale.Store(true)
			k.retry.Reset(retryAfter)
		}
	}()
	links, err := whole(k.handle.LinkList)
	if err != nil {
		return fmt.Errorf("list interfaces: %w", err)
	}
	addrs, err := whole(func() ([]netlink.Addr, error) { return k.handle.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return fmt.Errorf("list addresses: %w", err)
	}
	neighbours, err := whole(func() ([]netlink.Neigh, error) { return k.handle.NeighList(0, netlink.FAMILY_ALL) })
	if failed(err) {
		return fmt.Errorf("list neighbours: %w", err)
	}

	k.byName, k.byIndex = make(map[string]link), make(map[int32]link)
	for _, l := range links {
		attrs := l.Attrs()
		entry := link{attrs.Name, int32(attrs.Index), attrs.RawFlags, attrs.MTU, attrs.OperState == netlink.OperDormant || attrs.OperState == netlink.OperTesting, frame.MAC{}}
		copy(entry.mac[:], attrs.HardwareAddr)
		k.byName[entry.name], k.byIndex[entry.index] = entry, entry
	}
	k.addrs, k.subnets = make(map[netip.Addr]struct{}), make(map[netip.Prefix]struct{})
	k.onLink = make(map[int32][]netip.Addr)
	for _, a := range addrs {
		if a.Flags&unix.IFA_F_TENTATIVE != 0 {
			continue
		}
		bits, _ := a.Mask.Size()
		k.addrs[addrOf(a.IP)] = struct{}{}
		k.onLink[int32(a.LinkIndex)] = append(k.onLink[int32(a.LinkIndex)], addrOf(a.IP))
		k.subnets[netip.PrefixFrom(addrOf(a.IP), bits).Masked()] = struct{}{}
	}
	k.routes = make(map[scoped]route)
	k.refreshNeighbours(neighbours)
	if k.onCarrier != nil {
		k.onCarrier(k.carrier())
	}
	return k.refreshLabels(labelsStale)
}

// OnCarrier has report told, now and after each dump, whether each interface is up
// and has a carrier.
func (k *Kernel) OnCarrier(report func(map[string]bool)) {
	k.onCarrier = report
	report(k.carrier())
}

// carrier keeps to the interfaces that were made first, which are the physical ones.
func (k *Kernel) carrier() map[string]bool {
	const running = unix.IFF_UP | unix.IFF_LOWER_UP
	carrier := map[string]bool{}
	for _, index := range slices.Sorted(maps.Keys(k.byIndex)) {
		if l := k.byIndex[index]; l.flags&unix.IFF_LOOPBACK == 0 && len(carrier) < maxReported {
			carrier[l.name] = l.flags&running == running
		}
	}
	return carrier
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

// Interface looks up an interface that must be up.
func (k *Kernel) Interface(name string) (frame.Interface, error) {
	l, ok := k.byName[name]
	switch {
	case !ok:
		return frame.Interface{}, fmt.Errorf("interface %q does not exist", name)
	case l.flags&unix.IFF_UP == 0:
		return frame.Interface{}, fmt.Errorf("interface %q is down", name)
	case l.flags&unix.IFF_LOWER_UP == 0:
		return frame.Interface{}, fmt.Errorf("interface %q has no carrier", name)
	}
	return frame.Interface{Index: l.index, PointToPoint: l.flags&unix.IFF_POINTOPOINT != 0, Dormant: l.dormant}, nil
}

// Addresses returns those of an interface. The caller must not change them.
func (k *Kernel) Addresses(ifindex int32) []netip.Addr { return k.onLink[ifindex] }

// MTU returns that of an interface, or zero.
func (k *Kernel) MTU(ifindex int32) int { return k.byIndex[ifindex].mtu }

// IsLocal reports whether addr is one of the router's own.
func (k *Kernel) IsLocal(addr netip.Addr) bool {
	_, ok := k.addrs[addr]
	return ok || addr.Is4() && addr.IsLoopback()
}

// Owns reports whether the prefix is one of the router's addresses or subnets.
func (k *Kernel) Owns(prefix netip.Prefix) bool {
	_, subnet := k.subnets[prefix]
	_, addr := k.addrs[prefix.Addr()]
	return subnet || addr && prefix.IsSingleIP()
}

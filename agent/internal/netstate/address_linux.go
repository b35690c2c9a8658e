package netstate

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
)

// addresses holds the router's own, but for those that are still tentative.
type addresses struct {
	byLink map[int32][]netip.Prefix
	// holders has the interfaces that have each address, as a host prefix, and each subnet.
	holders map[netip.Prefix][]int32

	onLink watch.Cache[int32, []netip.Addr]
	// vrfsWith gives the indexes of the holders' VRFs, in order.
	vrfsWith watch.Cache[netip.Prefix, []int32]
	// onLoopbacks gives the routable addresses of the loopbacks in a VRF, by its index.
	onLoopbacks watch.Cache[int32, []netip.Addr]
	// linksBeside gives the holders of the subnets that an address is on, the narrowest first.
	linksBeside watch.Cache[netip.Addr, []int32]
}

func (k *Kernel) initAddresses() {
	a := &k.addresses
	a.byLink, a.holders = map[int32][]netip.Prefix{}, map[netip.Prefix][]int32{}
	a.onLink = watch.Cache[int32, []netip.Addr]{Tracker: &k.tracker, Same: slices.Equal[[]netip.Addr]}
	a.onLink.Ask = func(index int32, _ []netip.Addr) (all []netip.Addr) {
		for _, own := range a.byLink[index] {
			all = append(all, own.Addr())
		}
		return all
	}
	a.onLoopbacks = watch.Cache[int32, []netip.Addr]{Tracker: &k.tracker, Same: slices.Equal[[]netip.Addr], Ask: k.findLoopbacks}
	a.vrfsWith = watch.Cache[netip.Prefix, []int32]{Tracker: &k.tracker, Same: slices.Equal[[]int32]}
	a.vrfsWith.Ask = func(prefix netip.Prefix, _ []int32) []int32 { return k.vrfsOf(a.holders[prefix]) }
	a.linksBeside = watch.Cache[netip.Addr, []int32]{Tracker: &k.tracker, Same: slices.Equal[[]int32]}
	a.linksBeside.Ask = func(addr netip.Addr, _ []int32) (holders []int32) {
		for bits := addr.BitLen() - 1; bits > 0; bits-- {
			holders = append(holders, a.holders[netip.PrefixFrom(addr, bits).Masked()]...)
		}
		return holders
	}
}

func (k *Kernel) findLoopbacks(vrf int32, _ []netip.Addr) (all []netip.Addr) {
	for _, index := range slices.Sorted(maps.Keys(k.addresses.byLink)) {
		if l := k.links.byIndex[index]; !l.loopback || l.vrf != vrf {
			continue
		}
		for _, own := range k.addresses.byLink[index] {
			if own.Addr().IsGlobalUnicast() {
				all = append(all, own.Addr())
			}
		}
	}
	return all
}

func (k *Kernel) vrfsOf(interfaces []int32) (vrfs []int32) {
	for _, index := range interfaces {
		vrfs = append(vrfs, k.links.byIndex[index].vrf)
	}
	slices.Sort(vrfs)
	return slices.Compact(vrfs)
}

func hostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

// heldWith returns the prefixes that an interface holds by having addresses.
func heldWith(own []netip.Prefix) (held []netip.Prefix) {
	for _, p := range own {
		held = append(held, hostPrefix(p.Addr()), p.Masked())
	}
	return held
}

// set replaces an interface's addresses, and returns the prefixes that it held or holds.
func (a *addresses) set(index int32, now []netip.Prefix) []netip.Prefix {
	before := heldWith(a.byLink[index])
	for _, prefix := range before {
		a.holders[prefix] = slices.DeleteFunc(a.holders[prefix], func(holder int32) bool { return holder == index })
		if len(a.holders[prefix]) == 0 {
			delete(a.holders, prefix)
		}
	}
	for _, prefix := range heldWith(now) {
		a.holders[prefix] = append(a.holders[prefix], index)
	}
	a.byLink[index] = now
	if len(now) == 0 {
		delete(a.byLink, index)
	}
	a.onLink.Recheck(index)
	changed := slices.Concat(before, heldWith(now))
	for _, prefix := range changed {
		a.vrfsWith.Recheck(prefix)
	}
	return changed
}

// dumpAddresses returns those of one interface, or of all if the index is zero.
func (f *fib) dumpAddresses(index int32) (map[int32][]netip.Prefix, error) {
	all, err := whole(func() (map[int32][]netip.Prefix, error) {
		all := map[int32][]netip.Prefix{}
		header := nl.IfAddrmsg{IfAddrmsg: unix.IfAddrmsg{Index: uint32(index)}}
		request := f.request(unix.RTM_GETADDR, unix.NLM_F_DUMP, header.Serialize())
		return all, request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWADDR, func(b []byte) bool {
			if holder, own, usable := parseAddress(b); usable {
				all[holder] = append(all[holder], own)
			}
			return true
		})
	})
	if err != nil && !errors.Is(err, unix.ENODEV) {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	return all, nil
}

// readAddressesOf reads those of an interface that a message has named. It takes that out
// of the changes if they are as they were.
func (k *Kernel) readAddressesOf(index int32, c *changes) error {
	found, err := k.fib.dumpAddresses(index)
	if err != nil {
		return err
	}
	if !c.links[index] && slices.Equal(found[index], k.addresses.byLink[index]) {
		delete(c.addresses, index)
		return nil
	}
	changed := k.addresses.set(index, found[index])
	k.addresses.onLoopbacks.RecheckAll()
	for _, nextHop := range k.addresses.linksBeside.Questions() {
		if slices.ContainsFunc(changed, func(subnet netip.Prefix) bool { return subnet.Contains(nextHop) }) {
			k.addresses.linksBeside.Recheck(nextHop)
		}
	}
	return nil
}

func (k *Kernel) readAllAddresses() error {
	found, err := k.fib.dumpAddresses(0)
	if err != nil {
		return err
	}
	for _, index := range slices.AppendSeq(slices.Collect(maps.Keys(found)), maps.Keys(k.addresses.byLink)) {
		k.addresses.set(index, found[index])
	}
	k.addresses.linksBeside.RecheckAll()
	k.addresses.onLoopbacks.RecheckAll()
	return nil
}

// Addresses returns those of an interface. The caller must not change them.
func (k *Kernel) Addresses(ifindex int32) []netip.Addr { return k.addresses.onLink.Get(ifindex) }

// Loopbacks returns the routable addresses of a VRF's loopback and dummy interfaces. The caller
// must not change them.
func (k *Kernel) Loopbacks(vrf frame.VRF) []netip.Addr { return k.addresses.onLoopbacks.Get(vrf.Index) }

// IsLocal reports whether addr is one of the router's own, in any VRF.
func (k *Kernel) IsLocal(addr netip.Addr) bool {
	return len(k.addresses.vrfsWith.Get(hostPrefix(addr))) > 0 || addr.Is4() && addr.IsLoopback()
}

// Owns reports whether the prefix is one of the router's addresses or subnets in a VRF.
func (k *Kernel) Owns(vrf frame.VRF, prefix netip.Prefix) bool {
	return slices.Contains(k.addresses.vrfsWith.Get(prefix), vrf.Index)
}

// VRFWith returns the only VRF that has an address, or else the default one.
func (k *Kernel) VRFWith(addr netip.Addr) frame.VRF {
	return k.onlyVRF(k.addresses.vrfsWith.Get(hostPrefix(addr)))
}

// VRFBeside returns the only VRF that has a subnet with the address on it, or else the default one.
func (k *Kernel) VRFBeside(addr netip.Addr) frame.VRF {
	var vrfs []int32
	for _, index := range k.addresses.linksBeside.Get(addr) {
		vrfs = append(vrfs, k.links.numbered.Get(index).vrf)
	}
	return k.onlyVRF(slices.Compact(vrfs))
}

func (k *Kernel) onlyVRF(indexes []int32) frame.VRF {
	if len(indexes) != 1 || indexes[0] == 0 {
		return frame.VRF{}
	}
	return k.VRFOf(indexes[0])
}

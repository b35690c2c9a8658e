package netstate

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// An unnumbered interface with more neighbours than mostUnnumbered serves hosts.
const mostUnnumbered = 8

// listing is what the last List found. It tells which changes may be news to its caller.
type listing struct {
	outdated bool
	// links is nil before the first List.
	links map[int32]*frame.Link
	// gateways are those that it found, and announced all that messages have ever named.
	gateways, announced map[scoped]bool
	// entries are the valid neighbours that mayBeRouter let through.
	entries map[scoped]frame.Address
}

func (ls *listing) mayBeRouter(key scoped) bool {
	l := ls.links[key.ifindex]
	if l == nil || l.Loopback || !key.addr.IsGlobalUnicast() && !key.addr.IsLinkLocalUnicast() {
		return false
	}
	if l.OnlyCarriesVLANs() {
		return ls.gateways[key]
	}
	return ls.gateways[key] || key.addr.IsLinkLocalUnicast() || l.Unnumbered() || slices.Contains(l.FarEnds(), key.addr)
}

// reviewListing notes whether the changes bear on what List returns.
func (k *Kernel) reviewListing(c *changes) {
	ls := &k.listing
	if ls.links == nil {
		return
	}
	if c.lost || len(c.links)+len(c.addresses)+len(c.inputs) > 0 {
		ls.outdated = true
	}
	for key := range c.gateways {
		if !ls.announced[key] && len(ls.announced) < mostGateways {
			add(&ls.announced, key)
			ls.outdated = true
		}
	}
	for key := range c.neighbours {
		if ls.outdated {
			return
		}
		if ls.mayBeRouter(key) {
			state, address := k.fib.neighbour(key)
			if state&valid == 0 {
				address = ""
			}
			ls.outdated = address != ls.entries[key]
		}
	}
}

// ListOutdated reports whether List may give another answer than it last did.
func (k *Kernel) ListOutdated() bool { return k.listing.outdated }

// List returns all interfaces, in the order in which they were made. It reads several tables whole.
// The caller may know of further gateways, by the name of their interface.
func (k *Kernel) List(gateways map[string][]netip.Addr) (all []*frame.Link, err error) {
	ls := &k.listing
	ls.outdated = true
	ls.links = map[int32]*frame.Link{}
	for _, index := range slices.Sorted(maps.Keys(k.links.byIndex)) {
		l := k.links.byIndex[index]
		ls.links[index] = &frame.Link{
			Index: index, Name: l.name, VRF: k.links.byIndex[l.vrf].name, MAC: l.mac, Loopback: l.loopback, Carrier: l.hasCarrier(),
			MemberOf:  k.links.byIndex[l.memberOf].name,
			MPLS:      k.labels.table.Switches() && k.labels.table.Inputs[index],
			Addresses: k.addresses.byLink[index], Routers: map[netip.Addr]frame.MAC{},
		}
		all = append(all, ls.links[index])
	}
	for _, l := range k.links.byIndex {
		if parent := ls.links[l.vlanOf]; parent != nil {
			parent.HasVLANs = true
		}
	}
	if ls.gateways, err = readGateways(); err != nil {
		return nil, err
	}
	for name, addrs := range gateways {
		for _, addr := range addrs {
			add(&ls.gateways, scoped{addr, k.links.byName[name]})
		}
	}
	if err := k.listPeers(); err != nil {
		return nil, err
	}
	if err := k.listRouters(); err != nil {
		return nil, err
	}
	ls.outdated = false
	return all, nil
}

func (k *Kernel) listPeers() error {
	request := k.fib.request(unix.RTM_GETADDR, unix.NLM_F_DUMP, new(nl.IfAddrmsg).Serialize())
	err := request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWADDR, func(b []byte) bool {
		index, own, usable := parseAddress(b)
		if l := k.listing.links[index]; usable && l != nil {
			peer, ok := netip.AddrFromSlice(parseAttributes(b[unix.SizeofIfAddrmsg:])[unix.IFA_ADDRESS])
			if ok && peer != own.Addr() {
				l.Peers = append(l.Peers, peer)
			}
		}
		return true
	})
	if failed(err) {
		return fmt.Errorf("list addresses: %w", err)
	}
	return nil
}

// listRouters gives each link its gateways, and those of its neighbours that seem to be routers.
func (k *Kernel) listRouters() error {
	const flagsAt = 10
	ls := &k.listing
	ls.entries = map[scoped]frame.Address{}
	for key := range ls.gateways {
		if ls.mayBeRouter(key) {
			ls.links[key.ifindex].Routers[key.addr] = frame.MAC{}
		}
	}
	unsure := map[*frame.Link][]scoped{}
	request := k.fib.request(unix.RTM_GETNEIGH, unix.NLM_F_DUMP, new(netlink.Ndmsg).Serialize())
	err := request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWNEIGH, func(b []byte) bool {
		key, state, address := parseNeighbour(b)
		if state&valid == 0 || !ls.mayBeRouter(key) {
			return true
		}
		ls.entries[key] = address
		switch l := ls.links[key.ifindex]; {
		case ls.gateways[key]:
			l.Routers[key.addr] = macOf(address)
		case state&unix.NUD_NOARP != 0: // The kernel makes one for any address that is sent to.
		case b[flagsAt]&unix.NTF_ROUTER != 0 || slices.Contains(l.FarEnds(), key.addr):
			l.Routers[key.addr] = macOf(address)
		case l.Unnumbered():
			unsure[l] = append(unsure[l], key)
		}
		return true
	})
	if failed(err) {
		return fmt.Errorf("list neighbours: %w", err)
	}
	for l, keys := range unsure {
		if len(keys) <= mostUnnumbered {
			for _, key := range keys {
				l.Routers[key.addr] = macOf(ls.entries[key])
			}
		}
	}
	return nil
}

func macOf(address frame.Address) (mac frame.MAC) {
	if len(address) == len(mac) {
		copy(mac[:], address)
	}
	return mac
}

// InterfaceTo returns the index of the interface by which a VRF's packets leave for an address, or zero.
func (k *Kernel) InterfaceTo(vrf frame.VRF, addr netip.Addr) int32 {
	w := k.flows.Get(frame.Flow{To: addr, Ifindex: vrf.Index})
	if w.local {
		return 0
	}
	return w.ifindex
}

package netstate

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
)

// maxReported bounds the interfaces in a heartbeat.
const maxReported = 512

// link is an interface. The zero value is one that does not exist.
type link struct {
	name    string
	index   int32
	flags   uint32
	mtu     int
	dormant bool
	ipOnly  bool
	// loopback is also set for a dummy interface, and for a VRF.
	loopback bool
	mac      frame.MAC
	// vrf is the index of the VRF that it is in, or is. Only a VRF has a table.
	vrf   int32
	table uint32
	// memberOf is the index of its bond or bridge, and vlanOf that of a VLAN's parent.
	memberOf, vlanOf int32
}

// carriesOnlyIP reports whether an interface is a tunnel that drops labelled packets.
func carriesOnlyIP(l netlink.Link) bool {
	var inner uint8 // Zero is "mode any".
	switch tunnel := l.(type) {
	case *netlink.Wireguard, *netlink.Vti, *netlink.Xfrmi:
		return true
	case *netlink.Iptun:
		inner = tunnel.Proto
	case *netlink.Sittun:
		inner = tunnel.Proto
	case *netlink.Ip6tnl:
		inner = tunnel.Proto
	}
	return inner != 0 && inner != unix.IPPROTO_MPLS
}

func linkOf(from netlink.Link) link {
	const meaningful = unix.IFF_UP | unix.IFF_LOWER_UP | unix.IFF_LOOPBACK | unix.IFF_POINTOPOINT | unix.IFF_NOARP
	attrs := from.Attrs()
	l := link{
		name: attrs.Name, index: int32(attrs.Index), flags: attrs.RawFlags & meaningful, mtu: attrs.MTU,
		dormant: attrs.OperState == netlink.OperDormant || attrs.OperState == netlink.OperTesting,
	}
	l.ipOnly = carriesOnlyIP(from)
	if len(attrs.HardwareAddr) == len(l.mac) {
		l.mac = frame.MAC(attrs.HardwareAddr)
	}
	if vrf, ok := from.(*netlink.Vrf); ok {
		l.vrf, l.table = l.index, vrf.Table
	}
	l.loopback = l.flags&unix.IFF_LOOPBACK != 0 || l.table != 0 || from.Type() == "dummy"
	if attrs.Slave != nil && attrs.Slave.SlaveType() == "vrf" {
		l.vrf = int32(attrs.MasterIndex)
	} else {
		l.memberOf = int32(attrs.MasterIndex)
	}
	if from.Type() == "vlan" && attrs.NetNsID < 0 { // Else the index is another namespace's.
		l.vlanOf = int32(attrs.ParentIndex)
	}
	return l
}

func (l link) hasCarrier() bool {
	const running = unix.IFF_UP | unix.IFF_LOWER_UP
	return l.flags&running == running
}

// links holds all of the router's interfaces.
type links struct {
	byIndex map[int32]link
	byName  map[string]int32
	// vrfs has the VRF of each interface that is in one. It is replaced, never changed.
	vrfs map[int32]int32

	numbered watch.Cache[int32, link]
	named    watch.Cache[string, link]

	onCarrier func(map[string]bool)
}

func (ls *links) init(tracker *watch.Tracker) {
	ls.byIndex, ls.byName, ls.vrfs = map[int32]link{}, map[string]int32{}, map[int32]int32{}
	ls.numbered = watch.Cache[int32, link]{Tracker: tracker, Same: watch.Equal[link], Ask: func(index int32, _ link) link {
		return ls.byIndex[index]
	}}
	ls.named = watch.Cache[string, link]{Tracker: tracker, Same: watch.Equal[link], Ask: func(name string, _ link) link {
		return ls.byIndex[ls.byName[name]]
	}}
}

// set replaces what is known of an interface, and reports whether that differs.
func (ls *links) set(index int32, now link) bool {
	before := ls.byIndex[index]
	if now == before {
		return false
	}
	delete(ls.byIndex, index)
	if ls.byName[before.name] == index { // Another may have taken the name by now.
		delete(ls.byName, before.name)
	}
	if now != (link{}) {
		ls.byIndex[index], ls.byName[now.name] = now, index
	}
	if now.vrf != before.vrf {
		ls.vrfs = maps.Clone(ls.vrfs)
		ls.vrfs[index] = now.vrf
		maps.DeleteFunc(ls.vrfs, func(_, vrf int32) bool { return vrf == 0 })
	}
	ls.numbered.Recheck(index)
	ls.named.Recheck(before.name)
	ls.named.Recheck(now.name)
	return true
}

// readLink reads an interface that a message has named. It takes that out of the changes
// if nothing that matters has changed.
func (k *Kernel) readLink(index int32, c *changes) error {
	var now link
	found, err := k.handle.LinkByIndex(int(index))
	if err == nil {
		now = linkOf(found)
	} else if _, gone := errors.AsType[netlink.LinkNotFoundError](err); !gone {
		return fmt.Errorf("read interface %d: %w", index, err)
	}
	if k.links.set(index, now) {
		add(&c.addresses, index) // They may have moved to another VRF with it.
	} else {
		delete(c.links, index)
	}
	return nil
}

func (k *Kernel) readAllLinks() error {
	all, err := whole(k.handle.LinkList)
	if err != nil {
		return fmt.Errorf("list interfaces: %w", err)
	}
	gone := maps.Clone(k.links.byIndex)
	for _, found := range all {
		l := linkOf(found)
		k.links.set(l.index, l)
		delete(gone, l.index)
	}
	for index := range gone {
		k.links.set(index, link{})
	}
	return nil
}

// OnCarrier has report told, now and after each change of an interface, whether each
// is up and has a carrier.
func (k *Kernel) OnCarrier(report func(map[string]bool)) {
	k.links.onCarrier = report
	k.reportCarrier()
}

func (k *Kernel) reportCarrier() {
	if k.links.onCarrier != nil {
		k.links.onCarrier(k.links.carrier())
	}
}

// carrier keeps to the interfaces that were made first, which are the physical ones.
func (ls *links) carrier() map[string]bool {
	carrier := map[string]bool{}
	for _, index := range slices.Sorted(maps.Keys(ls.byIndex)) {
		if l := ls.byIndex[index]; l.flags&unix.IFF_LOOPBACK == 0 && len(carrier) < maxReported {
			carrier[l.name] = l.hasCarrier()
		}
	}
	return carrier
}

// Interface looks up an interface that must be up.
func (k *Kernel) Interface(name string) (frame.Interface, error) {
	l := k.links.named.Get(name)
	switch {
	case l.index == 0:
		return frame.Interface{}, fmt.Errorf("interface %q does not exist", name)
	case l.flags&unix.IFF_UP == 0:
		return frame.Interface{}, fmt.Errorf("interface %q is down", name)
	case l.flags&unix.IFF_LOWER_UP == 0:
		return frame.Interface{}, fmt.Errorf("interface %q has no carrier", name)
	}
	iface := frame.Interface{Index: l.index, PointToPoint: l.flags&unix.IFF_POINTOPOINT != 0, Dormant: l.dormant, IPOnly: l.ipOnly, MAC: l.mac}
	if l.memberOf != 0 {
		iface.MemberOf = k.links.numbered.Get(l.memberOf).name
	}
	return iface, nil
}

// InterfaceName is empty if there is no such interface. Nobody is due when it changes.
func (k *Kernel) InterfaceName(ifindex int32) string { return k.links.byIndex[ifindex].name }

// MTU returns that of an interface, or zero.
func (k *Kernel) MTU(ifindex int32) int { return k.links.numbered.Get(ifindex).mtu }

// VRF looks up a VRF that must be up.
func (k *Kernel) VRF(name string) (frame.VRF, error) {
	l := k.links.named.Get(name)
	switch {
	case l.index == 0:
		return frame.VRF{}, fmt.Errorf("VRF %q does not exist", name)
	case l.table == 0:
		return frame.VRF{}, fmt.Errorf("interface %q is not a VRF", name)
	case l.flags&unix.IFF_UP == 0:
		return frame.VRF{}, fmt.Errorf("VRF %q is down", name)
	}
	return frame.VRF{Name: l.name, Index: l.index, Table: l.table}, nil
}

// VRFOf returns the VRF that an interface is in, or is.
func (k *Kernel) VRFOf(ifindex int32) frame.VRF {
	index := k.links.numbered.Get(ifindex).vrf
	if index == 0 {
		return frame.VRF{}
	}
	master := k.links.numbered.Get(index)
	return frame.VRF{Name: master.name, Index: index, Table: master.table}
}

// VRFWithTable returns the VRF that routes by a table, or else the default one.
func (k *Kernel) VRFWithTable(table uint32) frame.VRF {
	index, _ := k.links.vrfWithTable(table)
	return k.VRFOf(index)
}

// VRFs returns the index of the VRF of each interface that is in one. The caller must not change it.
func (k *Kernel) VRFs() map[int32]int32 { return k.links.vrfs }

// vrfWithTable returns the index of the VRF that routes by a table. That of the default VRF is zero.
func (ls *links) vrfWithTable(table uint32) (index int32, found bool) {
	if table == unix.RT_TABLE_MAIN {
		return 0, true
	}
	for _, vrf := range ls.vrfs {
		if master := ls.byIndex[vrf]; master.table == table && master.flags&unix.IFF_UP != 0 {
			return vrf, true
		}
	}
	return 0, false
}

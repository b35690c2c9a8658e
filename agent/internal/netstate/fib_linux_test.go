package netstate

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
)

// Not every kernel has MPLS, so labels and next-hop objects are tested in e2e/vm.

func ipNet(prefix string) *net.IPNet {
	_, n, _ := net.ParseCIDR(prefix)
	return n
}

func gateways(k *Kernel, table uint32, prefix string) func() (any, error) {
	return func() (any, error) {
		hops, err := k.Route(table, netip.MustParsePrefix(prefix))
		words := "by"
		for _, h := range hops {
			words += fmt.Sprint(" ", h.Gateway, "%", h.Interface)
		}
		return words + ".", err
	}
}

func TestOnlyTheExactRouteInTheTableCounts(t *testing.T) {
	for _, c := range []struct{ own, one, two, fec, shorter, longer string }{
		{"198.18.0.1/24", "198.18.0.2", "198.18.0.3", "192.0.2.0/28", "0.0.0.0/0", "192.0.2.0/32"},
		{"2001:db8:1::1/64", "2001:db8:1::2", "2001:db8:1::3", "2001:db8::/64", "::/0", "2001:db8::/128"},
	} {
		t.Run(c.fec, func(t *testing.T) {
			k, await := follow(t)
			link, _ := nstest.Veth(t, "near", "far")
			nstest.AddAddress(t, link, c.own)
			one, two := net.ParseIP(c.one), net.ParseIP(c.two)
			main, other := gateways(k, unix.RT_TABLE_MAIN, c.fec), gateways(k, 1000, c.fec)
			add := func(r netlink.Route) { t.Helper(); nstest.Must(t, netlink.RouteAdd(&r)) }
			await("by.", main)
			await("by.", other)

			add(netlink.Route{Dst: ipNet(c.shorter), Gw: one})
			add(netlink.Route{Dst: ipNet(c.fec), Gw: two, Table: 1000})
			await("by "+c.two+"%near.", other)
			await("by.", main)

			add(netlink.Route{Dst: ipNet(c.fec), Gw: one, Priority: 20})
			await("by "+c.one+"%near.", main)
			add(netlink.Route{Dst: ipNet(c.fec), MultiPath: []*netlink.NexthopInfo{{Gw: one}, {Gw: two}}, Priority: 10})
			await("by "+c.one+"%near "+c.two+"%near.", main)

			add(netlink.Route{Dst: ipNet(c.longer), Gw: two})
			await("by "+c.two+"%near.", gateways(k, unix.RT_TABLE_MAIN, c.longer))
			await("by "+c.one+"%near "+c.two+"%near.", main)
			blackhole := netlink.Route{Dst: ipNet(c.fec), Type: unix.RTN_BLACKHOLE, Priority: 5}
			add(blackhole)
			await("by.", main)
			nstest.Must(t, netlink.RouteDel(&blackhole))

			nstest.Must(t, netlink.LinkSetDown(link)) // IPv4 routes go without a word.
			await("by.", other)
		})
	}
}

// The kernel's hash picks either next hop for about half of the prefixes.
func TestIPv6NextHopsComeInOneOrder(t *testing.T) {
	link, _ := nstest.Veth(t, "near", "far")
	nstest.AddAddress(t, link, "2001:db8:1::1/64")
	k, _ := follow(t)
	for i := range 32 {
		prefix := fmt.Sprintf("2001:db8:2::%x/128", 1+i)
		nstest.Must(t, netlink.RouteAdd(&netlink.Route{
			Dst: ipNet(prefix), MultiPath: []*netlink.NexthopInfo{{Gw: net.ParseIP("2001:db8:1::2")}, {Gw: net.ParseIP("2001:db8:1::3")}},
		}))
		if got, err := gateways(k, unix.RT_TABLE_MAIN, prefix)(); got != "by 2001:db8:1::2%near 2001:db8:1::3%near." {
			t.Errorf("%s: %v, %v", prefix, got, err)
		}
	}
}

func TestDeadRouteDoesNotHideItsBackup(t *testing.T) {
	k, await := follow(t)
	first, peer := nstest.Veth(t, "first", "far")
	second, _ := nstest.Veth(t, "second", "farther")
	nstest.Must(t, os.WriteFile("/proc/sys/net/ipv4/conf/first/ignore_routes_with_linkdown", []byte("1"), 0))
	nstest.AddAddress(t, first, "198.18.1.1/24")
	nstest.AddAddress(t, second, "198.18.2.1/24")
	for i, gateway := range []string{"198.18.1.2", "198.18.2.2"} {
		nstest.Must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("192.0.2.1/32"), Gw: net.ParseIP(gateway), Table: 7, Priority: 1 + i}))
	}
	var session watch.Watcher
	watched := func() (answer any, err error) {
		k.Tracker().Watch(&session, func() { answer, err = gateways(k, 7, "192.0.2.1/32")() })
		return answer, err
	}
	await("by 198.18.1.2%first.", watched)
	nstest.Must(t, netlink.LinkSetDown(peer))
	await("by 198.18.2.2%second.", watched)
	// The route in use has not changed, and no message speaks of the better one. The review finds it.
	nstest.Must(t, netlink.LinkSetUp(peer))
	await("by 198.18.1.2%first.", watched)
}

func TestAddressUnderADiscardRouteNeedsNoDump(t *testing.T) {
	for _, typ := range []int{unix.RTN_BLACKHOLE, unix.RTN_UNREACHABLE, unix.RTN_PROHIBIT} {
		discard := netlink.Route{Dst: ipNet("192.0.2.0/24"), Type: typ}
		nstest.Must(t, netlink.RouteAdd(&discard))
		k, _ := follow(t)
		for _, prefix := range []string{"192.0.2.1/32", "127.0.0.1/32"} {
			if got, err := gateways(k, unix.RT_TABLE_MAIN, prefix)(); got != "by." || err != nil || len(k.fib.dumped) > 0 {
				t.Errorf("%s under type %d: %v, %v, after %d dumps", prefix, typ, got, err, len(k.fib.dumped))
			}
		}
		nstest.Must(t, netlink.RouteDel(&discard))
	}
}

func TestLostMessagesLeadToAFreshLook(t *testing.T) {
	link, _ := nstest.Veth(t, "near", "far")
	nstest.AddAddress(t, link, "198.18.0.1/24")
	k, err := Open()
	nstest.Must(t, err)
	route := gateways(k, unix.RT_TABLE_MAIN, "192.0.2.1/32")
	if got, _ := route(); got != "by." {
		t.Fatal(got)
	}

	// Word of neighbours fills the queue, so that of the route finds no room.
	nstest.Must(t, k.events.SetReceiveBufferSize(4096, false))
	for i := range 200 {
		nstest.Must(t, netlink.NeighSet(&netlink.Neigh{
			LinkIndex: link.Attrs().Index, IP: net.IPv4(198, 18, 0, byte(10+i)), State: netlink.NUD_PERMANENT, HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 7},
		}))
	}
	nstest.Must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("192.0.2.1/32"), Gw: net.ParseIP("198.18.0.2")}))
	messages := k.events.next()
	if len(messages) > 0 {
		t.Fatal("no message was lost")
	}
	k.inbox.note(messages)
	nstest.Must(t, k.Refresh())
	if got, _ := route(); got != "by 198.18.0.2%near." {
		t.Error(got)
	}

	// Until the queue is empty, the kernel discards more without a word.
	nstest.Must(t, netlink.RouteReplace(&netlink.Route{Dst: ipNet("192.0.2.1/32"), Gw: net.ParseIP("198.18.0.3")}))
	for k.events.pending() {
		k.inbox.note(k.events.next())
	}
	nstest.Must(t, k.Refresh())
	if got, _ := route(); got != "by 198.18.0.3%near." {
		t.Errorf("after a change while the queue drained: %v", got)
	}
	k.Close()
}

func TestRenamedAndRemadeInterfacesAreFound(t *testing.T) {
	k, await := follow(t)
	index := func() (any, error) {
		found, err := k.Interface("wanted")
		return fmt.Sprint("index ", found.Index, "."), err
	}
	link, _ := nstest.Veth(t, "near", "far")
	await("does not exist", index)
	nstest.Must(t, errors.Join(netlink.LinkSetDown(link), netlink.LinkSetName(link, "wanted"), netlink.LinkSetUp(link)))
	await(fmt.Sprint("index ", link.Attrs().Index, "."), index)
	nstest.Must(t, netlink.LinkDel(link))
	await("does not exist", index)
	link, _ = nstest.Veth(t, "wanted", "far")
	await(fmt.Sprint("index ", link.Attrs().Index, "."), index)
}

package hello

import (
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
)

func TestMain(m *testing.M) { nstest.Main(m) }

func mplsLink(index int, addresses ...string) *frame.Link {
	l := &frame.Link{Index: int32(index), MAC: frame.MAC{2}, MPLS: true, Carrier: true, Routers: map[netip.Addr]frame.MAC{}}
	for _, text := range addresses {
		l.Addresses = append(l.Addresses, netip.MustParsePrefix(text))
	}
	return l
}

// await returns the routers of a link, once there are any.
func await(t *testing.T, f *Finder, l *frame.Link) map[netip.Addr]frame.MAC {
	t.Helper()
	select {
	case <-f.Found():
	case <-time.After(time.Minute):
		t.Fatal("no router was found")
	}
	f.Complete([]*frame.Link{l})
	return l.Routers
}

func send(t *testing.T, by netlink.Link, etherType uint16, data []byte) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
	nstest.Must(t, err)
	defer unix.Close(fd)
	to := &unix.SockaddrLinklayer{Ifindex: by.Attrs().Index, Protocol: nl.Swap16(etherType), Halen: 6, Addr: [8]byte{1, 0, 0x5e, 0, 0, 5}}
	nstest.Must(t, unix.Sendto(fd, data, 0, to))
}

func multicast(protocol, from, group byte, port uint16) []byte {
	return []byte{0x45, 0, 0, 28, 0, 0, 0, 0, 1, protocol, 0, 0, 192, 0, 2, from, 224, 0, 0, group, 0, 0, byte(port >> 8), byte(port), 0, 8, 0, 0}
}

func TestARouterIsFoundByItsHellos(t *testing.T) {
	isis := []byte{0xfe, 0xfe, 0x03, 0x83, 20, 1, 0, 17}
	for name, c := range map[string]struct {
		etherType uint16
		hello     []byte
		addr      netip.Addr
	}{
		"OSPF":       {unix.ETH_P_IP, multicast(89, 2, 5, 0), netip.MustParseAddr("192.0.2.2")},
		"LDP":        {unix.ETH_P_IP, multicast(17, 2, 2, 646), netip.MustParseAddr("192.0.2.2")},
		"IS-IS":      {unix.ETH_P_802_2, isis, netip.Addr{}},
		"long IS-IS": {etherTypeLongLLC, isis, netip.Addr{}},
	} {
		t.Run(name, func(t *testing.T) {
			near, far := nstest.Veth(t, "near", "far")
			f := NewFinder(func(int32, netip.Addr) {}, slog.Default())
			defer f.Close()
			l := mplsLink(near.Attrs().Index, "192.0.2.1/32")
			f.Complete([]*frame.Link{l})
			send(t, far, unix.ETH_P_IP, multicast(unix.IPPROTO_IGMP, 66, 2, 0)) // A host leaves a group.
			send(t, far, unix.ETH_P_IP, multicast(89, 67, 5, 0)[:19])
			send(t, far, c.etherType, c.hello)
			want := map[netip.Addr]frame.MAC{c.addr: frame.MAC(far.Attrs().HardwareAddr)}
			if got := await(t, f, l); !maps.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		})
	}
}

func TestARouterIsFoundByAPing(t *testing.T) {
	nstest.Must(t, os.WriteFile("/proc/sys/net/ipv6/conf/default/addr_gen_mode", []byte("1"), 0))
	near, far := nstest.Veth(t, "near", "far")
	nstest.Must(t, os.WriteFile("/proc/sys/net/ipv6/conf/far/forwarding", []byte("1"), 0))
	nstest.AddAddress(t, near, "fe80::1/64")
	nstest.AddAddress(t, far, "fe80::2/64")
	awaitAddresses(t, near, far)
	var asked []netip.Addr
	f := NewFinder(func(_ int32, addr netip.Addr) { asked = append(asked, addr) }, slog.Default())
	defer f.Close()
	l := mplsLink(near.Attrs().Index, "fe80::1/64")
	f.Complete([]*frame.Link{l})
	if got := await(t, f, l); len(got) != 1 || fmt.Sprint(asked) != "[fe80::2]" {
		t.Errorf("it found %v, and asked for the MACs of %v", got, asked)
	}
}

// awaitAddresses waits until each link takes packets for its IPv6 address, which is a moment after it has one.
func awaitAddresses(t *testing.T, links ...netlink.Link) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		local, err := netlink.RouteListFiltered(netlink.FAMILY_V6, &netlink.Route{Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL}, netlink.RT_FILTER_TABLE|netlink.RT_FILTER_TYPE)
		nstest.Must(t, err)
		links = slices.DeleteFunc(links, func(l netlink.Link) bool {
			return slices.ContainsFunc(local, func(r netlink.Route) bool { return r.LinkIndex == l.Attrs().Index })
		})
		if len(links) == 0 {
			return
		}
	}
	t.Fatal("an address did not become usable")
}

func TestQuestionsAreRareAndOnlyForMPLSLinks(t *testing.T) {
	var asked []string
	f := NewFinder(func(ifindex int32, addr netip.Addr) { asked = append(asked, fmt.Sprint(ifindex, " ", addr)) }, slog.Default())
	defer f.Close()
	links := []*frame.Link{
		mplsLink(101, "198.18.1.1/30"), mplsLink(102, "198.18.2.2/30"), mplsLink(103, "198.18.3.1/31"), mplsLink(104, "198.18.4.1/24"),
		mplsLink(105, "198.18.5.1/30"), mplsLink(106, "fe80::1/64"),
	}
	links[4].MPLS, links[5].MPLS = false, false
	f.Complete(links)
	f.Complete(links)
	if want := []string{"101 198.18.1.2", "102 198.18.2.1", "103 198.18.3.0"}; !slices.Equal(asked, want) || f.sockets != nil {
		t.Errorf("it asked for %q, want %q; its sockets are %v", asked, want, f.sockets)
	}
}

package survey

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/hello"
	"github.com/pathpulse/pathpulse/agent/internal/netstate"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/rules"
)

func TestMain(m *testing.M) { nstest.Main(m) }

// reports is a Publisher that keeps the latest word on each interface and entry.
type reports struct {
	t       *testing.T
	changed chan struct{}
	mu      sync.Mutex
	latest  map[string]string
}

func (r *reports) SetInterfaces(all []bus.Interface) {
	for _, i := range all {
		i.Addresses = slices.DeleteFunc(slices.Clone(i.Addresses), func(p netip.Prefix) bool { return p.Addr().IsLinkLocalUnicast() })
		r.set(i.Name, fmt.Sprintf("%v peers %v neighbours %v loopback %v management %v", i.Addresses, i.Peers, i.Neighbours, i.Loopback, i.Management))
	}
}

func (r *reports) SetForwarding(f bus.Forwarding) {
	for _, route := range f.Routes {
		r.set(route.Prefix.String(), fmt.Sprint(route.NextHops, " local ", route.Local))
	}
}

func (r *reports) set(key, text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.latest[key] = text
	select {
	case r.changed <- struct{}{}:
	default:
	}
}

func (r *reports) await(key, want string) {
	r.t.Helper()
	for timeout := time.After(50 * time.Second); ; { // That is short of the regular listing.
		r.mu.Lock()
		got := r.latest[key]
		r.mu.Unlock()
		if strings.Contains(got, want) {
			return
		}
		select {
		case <-r.changed:
		case <-timeout:
			r.t.Fatalf("%s: got %s, want %s", key, got, want)
		}
	}
}

// start surveys the test's namespace.
func start(t *testing.T) (*Survey, *reports) {
	kernel, err := netstate.Open()
	nstest.Must(t, err)
	finder := hello.NewFinder(kernel.Solicit, slog.Default())
	s, r := New("", slog.Default()), &reports{t: t, changed: make(chan struct{}, 1), latest: map[string]string{}}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { s.Run(ctx, kernel, finder, r, func() {}) })
	t.Cleanup(func() {
		cancel()
		running.Wait()
		finder.Close()
		kernel.Close()
	})
	return s, r
}

func ipNet(text string) *net.IPNet {
	_, n, _ := net.ParseCIDR(text)
	return n
}

func pin(t *testing.T, link netlink.Link, ip string, last byte, flags int) {
	t.Helper()
	nstest.Must(t, netlink.NeighSet(&netlink.Neigh{
		LinkIndex: link.Attrs().Index, IP: net.ParseIP(ip), State: netlink.NUD_PERMANENT, Flags: flags, HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, last},
	}))
}

// veth makes a pair that sends nothing of its own.
func veth(t *testing.T, name, address string) (near, far netlink.Link) {
	nstest.Must(t, os.WriteFile("/proc/sys/net/ipv6/conf/default/addr_gen_mode", []byte("1"), 0))
	near, far = nstest.Veth(t, name, name+"-far")
	if address != "" {
		nstest.AddAddress(t, near, address)
	}
	return near, far
}

func TestRoutesFollowTheKernel(t *testing.T) {
	_, far := veth(t, "one", "198.18.1.1/30")
	veth(t, "two", "198.18.2.1/30")
	s, r := start(t)
	s.Configure(reporting(rules.MainTable, "192.0.2.9/32", "198.18.1.1/32", "198.18.2.0/30"))
	r.await("192.0.2.9/32", "[] local false")
	r.await("198.18.1.1/32", "[] local true")

	both := []*netlink.NexthopInfo{{Gw: net.ParseIP("198.18.2.2")}, {Gw: net.ParseIP("198.18.1.2")}}
	nstest.Must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("192.0.2.9/32"), MultiPath: both}))
	r.await("192.0.2.9/32", "[{one 198.18.1.2 []} {two 198.18.2.2 []}]")
	r.await("one", "neighbours [{198.18.1.2  true}]")
	nstest.Must(t, netlink.LinkSetDown(far))
	r.await("192.0.2.9/32", "[{two 198.18.2.2 []}]")
	nstest.Must(t, netlink.LinkSetUp(far))
	r.await("192.0.2.9/32", "[{one 198.18.1.2 []} {two 198.18.2.2 []}]")
	nstest.Must(t, netlink.RouteDel(&netlink.Route{Dst: ipNet("192.0.2.9/32")}))
	r.await("192.0.2.9/32", "[] local false")
}

func TestOnlyRoutersAreListedAsNeighbours(t *testing.T) {
	small, _ := veth(t, "small", "198.18.1.0/31")
	shared, _ := veth(t, "shared", "198.18.2.1/24")
	unnumbered, _ := veth(t, "unnumbered", "192.0.2.1/32")
	hosts, _ := veth(t, "hosts", "")
	peered, _ := veth(t, "peered", "")
	nstest.Must(t, netlink.AddrAdd(peered, &netlink.Addr{IPNet: ipNet("192.0.2.1/32"), Peer: ipNet("192.0.2.7/32")}))
	for i := range byte(100) {
		pin(t, shared, fmt.Sprint("198.18.2.", 10+i), 10+i, 0)
		pin(t, shared, fmt.Sprint("fe80::", 10+i), 10+i, 0)
		pin(t, hosts, fmt.Sprint("198.18.3.", 10+i), 10+i, 0)
	}
	s, r := start(t)
	r.await("lo", "loopback true")
	r.await("peered", "[192.0.2.1/32] peers [192.0.2.7]")
	r.await("hosts", "neighbours []")
	r.await("shared", "[198.18.2.1/24] peers [] neighbours []")

	pin(t, small, "198.18.1.1", 1, 0)
	r.await("small", "neighbours [{198.18.1.1 02:00:00:00:00:01 false}]")
	pin(t, unnumbered, "192.0.2.2", 2, 0)
	r.await("unnumbered", "neighbours [{192.0.2.2 02:00:00:00:00:02 false}]")
	pin(t, shared, "fe80::3", 3, unix.NTF_ROUTER)
	nstest.Must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("203.0.113.0/24"), Gw: net.ParseIP("198.18.2.10")}))
	r.await("shared", "neighbours [{198.18.2.10 02:00:00:00:00:0a false} {fe80::3 02:00:00:00:00:03 false}]")

	nstest.Must(t, netlink.LinkSetDown(small))
	s.SetServer(netip.MustParseAddr("203.0.113.1"))
	r.await("shared", "management true")
	r.await("small", "[198.18.1.0/31] peers [] neighbours [{198.18.1.1 02:00:00:00:00:01 false}] loopback false management false")
}

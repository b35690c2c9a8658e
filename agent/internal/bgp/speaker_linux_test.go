package bgp

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

// Starting GoBGP writes to its package variables, which a running one reads. So the
// tests take turns, and those with several speakers use newRouters.

const port = 1179

type routes = map[netip.Prefix]Attribute

// hub waits in AS 65001 for its neighbours to connect.
func hub(announce routes, neighbors ...Neighbor) *Config {
	for i := range neighbors {
		neighbors[i].Passive = true
	}
	return &Config{AS: 65001, RouterID: netip.MustParseAddr("192.0.2.100"), ListenPort: port, Neighbors: neighbors, Announce: announce}
}

// spoke connects to the hub from host n.
func spoke(n byte, as uint32, announce routes) *Config {
	return &Config{
		AS: as, RouterID: host(n), Announce: announce,
		Neighbors: []Neighbor{{Address: host(1), AS: 65001, Port: port, Source: host(n)}},
	}
}

func TestHeadsFollowTheirRoutes(t *testing.T) {
	r := newRouters(t, hub(nil, Neighbor{Address: host(2), AS: 65001}), spoke(2, 65001, routes{prefix4: head4, prefix6: head6}))
	a, b := r[0], r[1]
	a.learns(prefix4, head4)
	a.learns(prefix6, head6)
	a.reaches("established")
	b.reaches("established")

	// A change replaces the head with no gap, and leaves other routes alone.
	b.Configure(spoke(2, 65001, routes{prefix4: head6, prefix6: head6}))
	a.learns(prefix4, head6)
	b.Configure(spoke(2, 65001, routes{prefix6: head4}))
	a.learns(prefix4)
	a.learns(prefix6, head4)

	b.Configure(nil)
	a.learns(prefix6)
	b.has(0)
}

func TestSeveralNeighbors(t *testing.T) {
	internal, external := Neighbor{Address: host(2), AS: 65001}, Neighbor{Address: host(3), AS: 4200000000}
	r := newRouters(t, hub(nil, internal, external), spoke(2, internal.AS, routes{prefix4: head4}), spoke(3, external.AS, routes{prefix6: head6}))
	a, b, c := r[0], r[1], r[2]
	a.learns(prefix4, head4)
	a.learns(prefix6, head6)
	a.reaches("established")
	c.Configure(spoke(3, external.AS, routes{prefix4: head6, prefix6: head6}))
	a.learns(prefix4, head4, head6)

	// Whatever the hub passed on would arrive ahead of its own route.
	a.Configure(hub(routes{marker: head4}, internal, external))
	for _, r := range []*router{b, c} {
		r.learns(marker, head4)
		if r.unread(prefix4)+r.unread(prefix6) > 0 {
			t.Error("the hub passed a route on")
		}
	}

	a.Configure(hub(routes{marker: head4}, internal))
	a.learns(prefix4, head4)
	a.learns(prefix6)
	c.learns(marker)
	if b.unread(marker) > 0 {
		t.Error("removing one neighbor disturbed the other")
	}
	a.Configure(nil)
	a.learns(prefix4)
	b.learns(marker)
}

func TestRoutesThatEndAHead(t *testing.T) {
	config := hub(nil, Neighbor{Address: host(2), AS: 65001})
	a := newRouter(t, config)
	a.reaches("active")
	w := dial(t, host(2), netip.AddrPortFrom(host(1), port), 65001)

	type attrs = []packet.PathAttributeInterface
	raw := func(flags packet.BGPAttrFlag, value string) attrs {
		return attrs{packet.NewPathAttributeUnknown(flags, attributeType, unhex(t, value))}
	}
	good := raw(optionalTransitive|packet.BGP_ATTR_FLAG_PARTIAL, "01 01020304 0104c0000201")
	ours, err := packet.NewPathAttributeOriginatorId(config.RouterID)
	check(t, err)
	for _, c := range []struct {
		name      string
		path      []uint32
		attrs     attrs
		malformed int32
	}{
		{name: "no attribute"},
		{name: "another mode", attrs: raw(optionalTransitive, "02 01020304 0104c0000201")},
		{name: "too short", attrs: raw(optionalTransitive, "01 01020304"), malformed: 1},
		{name: "empty", attrs: raw(optionalTransitive, ""), malformed: 1},
		{name: "not transitive", attrs: raw(packet.BGP_ATTR_FLAG_OPTIONAL, "01 01020304 0104c0000201"), malformed: 1},
		{name: "our own route reflected", attrs: attrs{ours, good[0]}},
		{name: "an AS loop", path: []uint32{65002, 65001}, attrs: good},
	} {
		t.Log(c.name)
		w.announce(prefix4, nil, good...)
		a.learns(prefix4, head4)
		w.announce(prefix4, c.path, c.attrs...)
		a.learns(prefix4)

		// The session stays, and has finished with that UPDATE once this one shows.
		w.announce(marker, nil, good...)
		a.learns(marker, head4)
		w.announce(marker, nil)
		a.learns(marker)
		if got := a.malformed.Swap(0); got != c.malformed {
			t.Errorf("%s: Malformed was called %d times, want %d", c.name, got, c.malformed)
		}
	}
}

func TestAnnouncedRoutes(t *testing.T) {
	v6 := netip.IPv6Loopback()
	for _, c := range []struct {
		name    string
		session netip.Addr
		prefix  netip.Prefix
		head    Attribute
		nextHop netip.Addr
	}{
		{"IPv4 over IPv4", host(1), prefix4, head4, host(1)},
		{"IPv6 over IPv6", v6, prefix6, head6, v6},
		{"IPv6 over IPv4", host(1), prefix6, head6, head6.Source},
		{"IPv4 over IPv6", v6, prefix4, head4, head4.Source},
		{"IPv4 over IPv6 with an IPv6 head", v6, prefix4, head6, hub(nil).RouterID},
		{"IPv6 over IPv4 with an IPv4 head", host(1), prefix6, head4, prefix6.Addr()},
	} {
		t.Run(c.name, func(t *testing.T) {
			newRouter(t, hub(routes{c.prefix: c.head}, Neighbor{Address: c.session, AS: 65002})).reaches("active")
			var nextHop netip.Addr
			var communities []uint32
			for _, attr := range dial(t, c.session, netip.AddrPortFrom(c.session, port), 65002).nextUpdate().PathAttributes {
				switch attr := attr.(type) {
				case *packet.PathAttributeNextHop:
					nextHop = attr.Value
				case *packet.PathAttributeMpReachNLRI:
					nextHop = attr.Nexthop.Unmap()
				case *packet.PathAttributeCommunities:
					communities = attr.Value
				}
			}
			if nextHop != c.nextHop || !slices.Equal(communities, []uint32{0xffffff01}) {
				t.Errorf("next hop %s and communities %x, want %s and NO_EXPORT", nextHop, communities, c.nextHop)
			}
		})
	}
}

func TestBusyPortIsRetried(t *testing.T) {
	busy, err := net.ListenTCP("tcp6", &net.TCPAddr{Port: port}) // GoBGP gets as far as IPv4.
	check(t, err)
	defer busy.Close()
	a := newRouter(t, hub(nil, Neighbor{Address: host(2), AS: 65001}))
	eventually(t, "the error", func() bool { return strings.Contains(a.Status().Error, "address already in use") })
	a.reaches("idle")
	busy.Close()
	a.reaches("active")
	a.has(1)
}

func TestListensOnlyWhereConfigured(t *testing.T) {
	listens := func(want int) {
		t.Helper()
		eventually(t, "the listening sockets", func() bool {
			got := 0
			for table, state := range map[string]string{"tcp": " 0A ", "tcp6": " 0A ", "udp": " 07 ", "udp6": " 07 "} {
				b, err := os.ReadFile("/proc/net/" + table)
				check(t, err)
				got += strings.Count(string(b), ":0000"+state)
			}
			return got == want
		})
	}
	a := newRouter(t, hub(nil, Neighbor{Address: host(2), AS: 65001}))
	a.reaches("active")
	listens(2)
	a.Configure(spoke(2, 65001, nil))
	listens(0)
	a.reaches("active")
	listens(0)
}

func TestBadConfigIsNamed(t *testing.T) {
	a := newRouter(t, nil)
	for want, spoil := range map[string]func(*Config){
		"the local AS is 0":                   func(c *Config) { c.AS = 0 },
		"router ID ::1":                       func(c *Config) { c.RouterID = netip.IPv6Loopback() },
		"it has no address":                   func(c *Config) { c.Neighbors[0].Address = netip.Addr{} },
		"neighbor 127.0.0.1: its AS is 0":     func(c *Config) { c.Neighbors[0].AS = 0 },
		"neighbor 127.0.0.1: source ::1":      func(c *Config) { c.Neighbors[0].Source = netip.IPv6Loopback() },
		"neighbor 127.0.0.1: it is passive":   func(c *Config) { c.Neighbors[0].Passive = true },
		"neighbor 127.0.0.1: it is listed":    func(c *Config) { c.Neighbors = slices.Repeat(c.Neighbors, 2) },
		"announce 198.51.100.1/32: its head":  func(c *Config) { c.Announce = routes{prefix4: {}} },
		"announce 127.0.0.1/8: it is not a n": func(c *Config) { c.Announce = routes{netip.PrefixFrom(host(1), 8): head4} },
	} {
		c := spoke(2, 65001, nil)
		spoil(c)
		a.Configure(c)
		eventually(t, want, func() bool { return strings.Contains(a.Status().Error, want) })
		a.Configure(spoke(2, 65001, nil))
		a.has(1)
	}
}

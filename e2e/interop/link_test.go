//go:build interop && linux

package interop

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func linkOn(iface, name string, more ...string) string {
	return join(member("name", name), member("interface", iface), timers, join(more...))
}

func says(words string) condition {
	return func(s rig.Session) bool { return s.State == "down" && strings.Contains(s.Detail, words) }
}

func TestALinkSessionRunsBesideFRR(t *testing.T) {
	t.Parallel()
	onBothPaths(t, func(t *testing.T, path packetPath) {
		p := newLink(t)
		daemons := []*frr{
			startFRR(t, p.a.Node, p.z.onLink(ipv4)+" interface eth0"),
			startFRR(t, p.z.Node, p.a.onLink(ipv4)+" interface eth0"),
		}
		for _, f := range daemons {
			awaitPeer(t, f, 1, peerView{state: "up"})
		}
		finish := startCapture(t, p.z)
		c := config{links: []string{linkOn("eth0", "az")}}
		a, z := path.start(t, p.a, c), path.start(t, p.z, c)
		z.await(1, path.carries)
		a.holds(a.await(1, path.carries))
		a.stop()
		z.await(1, isDown("peer-admin-down"))
		for _, f := range daemons {
			awaitPeer(t, f, 1, peerView{state: "up"})
			equal(t, "the falls of FRR's session", f.falls(), 0)
		}

		labelled := slices.DeleteFunc(finish(), func(d dissection) bool { return !d.has("mpls") })
		states := map[string]bool{}
		for _, d := range labelled {
			d.check(t, values{
				"mpls.label": 13, "mpls.bottom": 1, "mpls.ttl": 1, "pwach.channel_type": 0x22,
				"bfd.version": 1, "bfd.detect_time_multiplier": multiplier, "_ws.malformed": "", "ip": "",
			})
			states[d.get("bfd.sta")] = true
		}
		equal(t, "the states that tshark saw", states, map[string]bool{"0": true, "1": true, "2": true, "3": true})
	})
}

func TestLinkSessionsNeedNoAddressAndFollowANewMAC(t *testing.T) {
	t.Parallel()
	onBothPaths(t, func(t *testing.T, path packetPath) {
		p := &pair{a: router{rig.NewNode(t, "a"), 1}, z: router{rig.NewNode(t, "z"), 2}}
		p.wires = []*rig.Wire{rig.NewWire(p.a.Node, "eth0", p.z.Node, "eth0"), rig.NewWire(p.a.Node, "eth1", p.z.Node, "eth1")}
		right := config{links: []string{linkOn("eth0", "left"), linkOn("eth1", "right")}}
		crossed := config{links: []string{linkOn("eth1", "left"), linkOn("eth0", "right")}}
		a, z := path.start(t, p.a, right), path.start(t, p.z, crossed)
		a.await(2, says(`of "z", which is an end of another link`))
		z.apply(right)
		a.await(2, path.carries)

		p.cut()
		a.await(2, isDown("timeout"))
		for _, r := range []router{p.a, p.z} {
			r.Script("ip link set eth0 address 02:00:00:00:99:%02d", r.number)
		}
		p.heal()
		z.await(2, path.carries)
		a.holds(a.await(2, path.carries))
	})
}

func TestRFC9747_2_ALinuxNeighbourReturnsTheEcho(t *testing.T) {
	t.Parallel()
	onBothPaths(t, func(t *testing.T, path packetPath) {
		p := newPair(t)
		var c config
		for _, f := range families {
			c.links = append(c.links, linkOn("eth0", f.String(), "echo: true", member("neighbour", p.z.onLink(f))))
		}
		forward := func(on string) {
			p.z.Sysctl("net/ipv4/ip_forward", on)
			p.z.Sysctl("net/ipv6/conf/all/forwarding", on)
		}
		forward("0")
		a := path.start(t, p.a, c)
		a.await(2, says("its echoes do not come back"))

		forward("1")
		up := a.await(2, path.echoesFrom(p.a.loopback))
		finish := startCapture(t, p.z)
		a.holds(up)
		seen := map[string]bool{}
		for _, d := range finish() {
			if d.get("icmp.type") == "5" || d.get("icmpv6.type") == "137" {
				t.Errorf("frame %s is a redirect", d.get("frame.number"))
			}
			if d.get("udp.dstport") == "3785" && !d.has("icmp") && !d.has("icmpv6") {
				seen[fmt.Sprint(d.get("ip.src"), d.get("ipv6.src"), " ", d.get("ip.dst"), d.get("ipv6.dst"), " ", d.get("ip.ttl"), d.get("ipv6.hlim"))] = true
			}
		}
		equal(t, "the echoes' addresses and TTLs", seen, map[string]bool{
			"192.0.2.1 198.51.100.1 255": true, "2001:db8::1 2001:db8:100::1 255": true,
			"192.0.2.1 198.51.100.1 254": true, "2001:db8::1 2001:db8:100::1 254": true,
		})

		p.cut()
		a.await(2, func(s rig.Session) bool { return isDown("timeout")(s) && s.Diagnostic == "echo-failed" })
		p.heal()
		up = a.await(2, path.echoesFrom(p.a.loopback))

		p.a.Script("ip address del %s dev lo; ip address del %s dev lo", p.a.prefix(ipv4), p.a.prefix(ipv6))
		a.await(2, path.echoesFrom(p.a.onLink))
		a.holds(up)
	})
}

// echoesFrom is true of an echo that has settled on this path, with one of these sources.
func (path packetPath) echoesFrom(source func(family) string) condition {
	return func(s rig.Session) bool {
		isSource := s.LocalAddress == source(ipv4) || s.LocalAddress == source(ipv6)
		return isUp(s) && hasTimers(300, 1500)(s) && s.PacketPath == string(path) && isSource
	}
}

func TestAnEchoOutlastsAReversePathCheck(t *testing.T) {
	t.Parallel()
	check := func(r router) { r.Sysctl("net/ipv4/conf/all/rp_filter", "1") }
	reroute := func(z router) { z.Script("ip route replace 192.0.2.1 via 198.18.2.2") }
	for name, steps := range map[string][2]func(router){
		"the check begins": {reroute, check},
		"the route moves":  {check, reroute},
	} {
		inParallel(t, name, func(t *testing.T) {
			onBothPaths(t, func(t *testing.T, path packetPath) {
				p := newTriangle(t)
				p.z.Sysctl("net/ipv4/ip_forward", "1")
				p.z.Script("ip route replace %s via %s", p.a.loopback(ipv4), p.a.onLink(ipv4))
				check(p.a)
				steps[0](p.z)
				a := path.start(t, p.a, config{links: []string{linkOn("eth0", "az", "echo: true", member("neighbour", p.z.onLink(ipv4)))}})
				up := a.await(1, path.echoesFrom(p.a.loopback))

				steps[1](p.z)
				a.await(1, path.echoesFrom(p.a.onLink))
				a.holds(up)

				p.cut()
				a.await(1, isDown("timeout"))
				p.heal()
				a.await(1, path.echoesFrom(p.a.onLink))
			})
		})
	}
}

func TestLinkSessionsOnStackedInterfaces(t *testing.T) {
	t.Parallel()
	onBothPaths(t, func(t *testing.T, path packetPath) {
		p := newLink(t)
		p.wires = append(p.wires, rig.NewWire(p.a.Node, "eth1", p.z.Node, "eth1"))
		for near, far := range map[router]router{p.a: p.z, p.z: p.a} {
			near.Script(`ip link add br0 up type bridge; ip link set eth1 master br0
				ip link add mac0 link eth0 up type macvlan
				ip link add vx0 up type vxlan id 4 dstport 4789 local %s remote %s`, near.onLink(ipv4), far.onLink(ipv4))
		}
		var c config
		for _, iface := range []string{"eth0", "br0", "mac0", "vx0"} {
			c.links = append(c.links, linkOn(iface, iface))
		}
		a, z := path.start(t, p.a, c), path.start(t, p.z, c)
		z.await(len(c.links), path.carries)
		a.holds(a.await(len(c.links), path.carries))
		p.cut()
		a.await(len(c.links), isDown("timeout"))
	})
}

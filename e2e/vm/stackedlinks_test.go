//go:build interop && linux

package vm

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// stackedLink is a link whose interfaces, which have one name, are on top of others or in a VRF.
type stackedLink struct {
	iface string
	// wires are cut to break it.
	wires []*rig.Wire
	// onlyIP says that it cannot carry a link's session.
	onlyIP bool
	// near and far are its addresses, if it has a subnet.
	near, far string
}

// routerPair builds links between two routers that filter strictly by reverse path.
type routerPair struct{ a, z router }

func newRouterPair(t *testing.T, a, z string, firstNumber int) routerPair {
	p := routerPair{newRouter(t, a, firstNumber), newRouter(t, z, firstNumber+1)}
	p.a.Sysctl("net/ipv4/conf/all/rp_filter", "1")
	p.z.Sysctl("net/ipv4/conf/all/rp_filter", "1")
	return p
}

func (p routerPair) wire(iface string) *rig.Wire {
	return rig.NewWire(p.a.Node, iface, p.z.Node, iface)
}

// stack makes an interface at each end, by a script that has its name in DEV. It takes labels, and
// so do the wires' interfaces, as on a router where a script has turned that on for all.
func (p routerPair) stack(iface, script string, lower ...string) stackedLink {
	l := stackedLink{iface: iface}
	for _, name := range lower {
		l.wires = append(l.wires, p.wire(name))
	}
	for _, r := range []router{p.a, p.z} {
		r.sh("DEV=%s\n%s\nip link set $DEV up", iface, script)
		r.switchLabels(append(lower, iface)...)
	}
	return l
}

// numbered gives a link a /30, and waits until a ping crosses it.
func (p routerPair) numbered(l stackedLink) stackedLink {
	subnet := newLink()
	l.near, l.far = fmt.Sprintf("198.18.%d.1", subnet), fmt.Sprintf("198.18.%d.2", subnet)
	p.a.AddAddress(l.iface, l.near+"/30")
	p.z.AddAddress(l.iface, l.far+"/30")
	p.a.reaches("-I " + l.iface + " " + l.far)
	return l
}

// tunnel makes one across a provider's router. The script also has LOCAL and REMOTE, and LOCAL6 and REMOTE6.
func (p routerPair) tunnel(provider router, iface, script string) stackedLink {
	access := map[router]link{p.a: newLink(), p.z: newLink()}
	l := stackedLink{iface: iface}
	for near, far := range map[router]router{p.a: p.z, p.z: p.a} {
		own, other := access[near], access[far]
		l.wires = append(l.wires, rig.NewWire(near.Node, own.String(), provider.Node, own.String()))
		own.number(near, provider)
		near.AddRoute(other.addr(far)+"/32", own.addr(provider))
		near.AddRoute(other.addr6(far)+"/128", own.addr6(provider))
		near.sh("DEV=%s LOCAL=%s REMOTE=%s LOCAL6=%s REMOTE6=%s\n%s\nip link set $DEV up",
			iface, own.addr(near), other.addr(far), own.addr6(near), other.addr6(far), script)
		near.switchLabels(iface)
	}
	return p.numbered(l)
}

func enslave(master string, members ...string) string {
	return fmt.Sprintf("\nfor member in %s; do ip link set $member down; ip link set $member master %s; ip link set $member up; done\n", strings.Join(members, " "), master)
}

func (p routerPair) linksOfEachKind(provider router) []stackedLink {
	const bond = "type bond mode active-backup miimon 100"
	ipip := p.tunnel(provider, "ipip1", "ip link add $DEV type ipip mode ipip local $LOCAL remote $REMOTE")
	ipip.onlyIP = true
	bridge := p.numbered(p.stack("bridge1", "ip link add $DEV type bridge"+enslave("$DEV", "port1"), "port1"))
	// These are left over from the time before the bridge.
	p.a.sh("ip address add %s/30 dev port1 noprefixroute", bridge.near)
	p.z.sh("ip address add %s/30 dev port1 noprefixroute", bridge.far)
	return []stackedLink{
		p.numbered(p.stack("trunk1.100", "ip link add $DEV link trunk1 type vlan id 100", "trunk1")),
		p.stack("linklocal", "ip link add $DEV link trunk2 type vlan id 200", "trunk2"),
		p.numbered(p.stack("bond1", "ip link add $DEV "+bond+enslave("$DEV", "member1", "member2"), "member1", "member2")),
		p.numbered(p.stack("bond2.300", "ip link add bond2 up "+bond+enslave("bond2", "member3", "member4")+
			"ip link add $DEV link bond2 type vlan id 300", "member3", "member4")),
		bridge,
		p.stack("bridge2", "ip link add $DEV type bridge"+enslave("$DEV", "port2"), "port2"),
		p.tunnel(provider, "gre1", "ip link add $DEV type gre local $LOCAL remote $REMOTE ttl 64"),
		p.tunnel(provider, "gretap1", "ip link add $DEV type gretap local $LOCAL remote $REMOTE key 7"),
		p.tunnel(provider, "ip6gre1", "ip link add $DEV type ip6gre local $LOCAL6 remote $REMOTE6"),
		ipip,
		// A parent with a subnet is a link too. These two cannot be cut apart.
		p.numbered(stackedLink{iface: p.stack("native", "", "native").iface}),
		p.numbered(p.stack("native.500", "ip link add $DEV link native type vlan id 500")),
	}
}

func (p routerPair) linksInVRF(vrf string) []stackedLink {
	p.a.sh("ip link add %s up type vrf table 10", vrf)
	p.z.sh("ip link add %s up type vrf table 10", vrf)
	p.a.AddAddress(vrf, "198.51.100.1/32")
	return []stackedLink{
		p.numbered(p.stack("inside", "ip link set $DEV master "+vrf, "inside")),
		p.numbered(p.stack("trunk3.400", "ip link add $DEV link trunk3 master "+vrf+" type vlan id 400", "trunk3")),
	}
}

//go:build interop && linux

package interop

import (
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// family is an IP version.
type family int

const (
	ipv4 family = 4
	ipv6 family = 6
)

var families = []family{ipv4, ipv6}

func (f family) String() string { return fmt.Sprintf("IPv%d", int(f)) }

func (f family) pick(v4, v6 string) string {
	if f == ipv4 {
		return v4
	}
	return v6
}

// router is a node whose addresses all end in its number: 1 for a, and 2 for z.
type router struct {
	*rig.Node
	number int
}

func (r router) loopback(f family) string {
	return fmt.Sprintf(f.pick("192.0.2.%d", "2001:db8::%d"), r.number)
}

func (r router) prefix(f family) string { return r.loopback(f) + f.pick("/32", "/128") }

// onLink returns its address on eth0.
func (r router) onLink(f family) string {
	return fmt.Sprintf(f.pick("198.51.100.%d", "2001:db8:100::%d"), r.number)
}

// pair is two routers that a wire joins on their eth0.
type pair struct {
	a, z  router
	wires []*rig.Wire
	// uplinks are those of the wires that lead to a third router.
	uplinks map[router]*rig.Wire
}

func newLink(t *testing.T) *pair {
	t.Helper()
	p := &pair{a: router{rig.NewNode(t, "a"), 1}, z: router{rig.NewNode(t, "z"), 2}}
	p.wires = []*rig.Wire{rig.NewWire(p.a.Node, "eth0", p.z.Node, "eth0")}
	for _, r := range []router{p.a, p.z} {
		r.AddAddress("lo", r.prefix(ipv4), r.prefix(ipv6))
		r.AddAddress("eth0", r.onLink(ipv4)+"/24", r.onLink(ipv6)+"/64", fmt.Sprintf("fe80::%d/64", r.number))
	}
	return p
}

// newPair routes between the loopbacks over the wire.
func newPair(t *testing.T) *pair {
	t.Helper()
	p := newLink(t)
	for _, f := range families {
		p.a.AddRoute(p.z.prefix(f), p.z.onLink(f))
		p.z.AddRoute(p.a.prefix(f), p.a.onLink(f))
	}
	return p
}

// newTriangle routes between the loopbacks through a third router, so that
// multihop packets really lose some TTL.
func newTriangle(t *testing.T) *pair {
	t.Helper()
	p, middle := newLink(t), rig.NewNode(t, "middle")
	p.uplinks = map[router]*rig.Wire{}
	middle.Sysctl("net/ipv4/ip_forward", "1")
	middle.Sysctl("net/ipv6/conf/all/forwarding", "1")
	for near, far := range map[router]router{p.a: p.z, p.z: p.a} {
		p.uplinks[near] = rig.NewWire(near.Node, "uplink", middle, "to-"+near.Name)
		p.wires = append(p.wires, p.uplinks[near])
		for _, f := range families {
			net, length := fmt.Sprintf(f.pick("198.18.%d.", "2001:db8:18:%d::"), near.number), f.pick("/24", "/64")
			near.AddAddress("uplink", net+"1"+length)
			middle.AddAddress("to-"+near.Name, net+"2"+length)
			near.AddRoute(far.prefix(f), net+"2")
			middle.AddRoute(near.prefix(f), net+"1")
		}
	}
	return p
}

func (p *pair) cut() {
	for _, w := range p.wires {
		w.Cut()
	}
}

func (p *pair) heal() {
	for _, w := range p.wires {
		w.Heal()
	}
}

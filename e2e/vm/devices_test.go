//go:build interop && linux

package vm

import (
	"fmt"
	"net"
	"slices"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// device is a link between a and z, of one kind of interface.
type device struct {
	link
	name      string
	cut, heal func()
	// noIPv6 and noMPLS say what the device cannot carry.
	noIPv6, noMPLS bool
	// onSockets is the reason that its sessions give for staying out of the kernel, if they do.
	onSockets string
}

// cards takes the guest's two emulated cards, which are joined to each other.
func cards(a, z router) device {
	l := newLink()
	a.sh("modprobe e1000e")
	all, err := net.Interfaces()
	rig.Check(a.t, err)
	for i, r := range []router{a, z} {
		card := slices.IndexFunc(all, func(card net.Interface) bool { return card.HardwareAddr.String() == cardAddresses[i] })
		if card < 0 {
			a.t.Fatalf("no card has the address %s: %v", cardAddresses[i], all)
		}
		r.sh("nsenter --net=/proc/1/ns/net ip link set %s netns $$ name %v; ip link set %[2]v up", all[card].Name, l)
		r.Sysctl(fmt.Sprintf("net/ipv6/conf/%v/keep_addr_on_down", l), "1")
	}
	l.number(a, z)
	// The hub between them keeps a's carrier up.
	return device{link: l, name: "e1000e", cut: func() { z.sh("ip link set %v down", l) }, heal: func() { z.sh("ip link set %v up", l) }}
}

// stacked makes a device on top of a wire. The script makes one end, and has these variables:
// DEV is its name, and LOWER that of the wire's interface. LOCAL, REMOTE, LOCAL6 and REMOTE6 are
// addresses on the wire, and PEER and PEER6 those of the device's far end.
func stacked(name string, a, z router, script string) device {
	lower, l := newLink(), newLink()
	wire := rig.NewWire(a.Node, lower.String(), z.Node, lower.String())
	for near, far := range map[router]router{a: z, z: a} {
		lower.number(near)
		near.sh("DEV=%v LOWER=%v LOCAL=%s REMOTE=%s LOCAL6=%s REMOTE6=%s PEER=%s PEER6=%s\n%s\nip link set $DEV up",
			l, lower, lower.addr(near), lower.addr(far), lower.addr6(near), lower.addr6(far), l.addr(far), l.addr6(far), script)
	}
	l.number(a, z)
	return device{link: l, name: name, cut: wire.Cut, heal: wire.Heal}
}

func ipip(a, z router) device {
	d := stacked("ipip", a, z, "ip link add $DEV type ipip mode any local $LOCAL remote $REMOTE")
	d.noIPv6 = true
	return d
}

func multipointGRE(a, z router) device {
	d := stacked("multipoint-gre", a, z, `ip link add $DEV up type gre local $LOCAL key 7
		ip neighbour add $PEER lladdr $REMOTE dev $DEV
		ip neighbour add $PEER6 lladdr $REMOTE dev $DEV`)
	// The stack puts the outer header on before the device gets a packet, and a program cannot.
	d.onSockets = "sends them another way than the kernel's program would"
	return d
}

func wireGuard(a, z router) device {
	rig.Tool(a.t, "wg", "wireguard-tools")
	for near, far := range map[router]router{a: z, z: a} {
		far.WriteFile("peer.pub", near.sh("umask 077; wg genkey | tee own.key | wg pubkey"))
	}
	d := stacked("wireguard", a, z, `ip link add $DEV type wireguard
		wg set $DEV listen-port 51820 private-key own.key peer $(cat peer.pub) endpoint $REMOTE:51820 allowed-ips $PEER,$PEER6`)
	d.noMPLS = true
	return d
}

func allDevices(a, z router) []device {
	return []device{
		cards(a, z),
		stacked("vlan", a, z, "ip link add $DEV link $LOWER type vlan id 100"),
		stacked("bond", a, z, "ip link add $DEV type bond mode balance-xor miimon 100; ip link set $LOWER down; ip link set $LOWER master $DEV"),
		stacked("bridge", a, z, "ip link add $DEV type bridge; ip link set $LOWER master $DEV"),
		stacked("gre", a, z, "ip link add $DEV type gre local $LOCAL remote $REMOTE"),
		stacked("ip6gre", a, z, "ip link add $DEV type ip6gre local $LOCAL6 remote $REMOTE6"),
		stacked("ip6tnl", a, z, "ip link add $DEV type ip6tnl mode any local $LOCAL6 remote $REMOTE6"),
		ipip(a, z),
		multipointGRE(a, z),
		wireGuard(a, z),
	}
}

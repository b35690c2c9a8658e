package twins

import (
	"fmt"
	"math/rand/v2"
)

// fault is something that is done to one router. It need not break any session.
type fault struct {
	sort   string
	router router
	// do and undo are shell commands. Without an undo, the fault is over at once.
	do, undo string
	// claims name what the commands change or rely on. Faults that share one never overlap.
	claims []string
	// usesConntrack is set for NAT, which would otherwise spare the flows that it knows.
	usesConntrack bool
	// mayLeaveKernel are the kinds of session that may have to be on sockets to stay Up.
	mayLeaveKernel []string
}

// routedUDPKinds send or receive the packets that nftables may change or mark.
var routedUDPKinds = []string{"ip-single-hop", "ip-multihop", "lsp-ingress", "lsp-egress"}

// draw has the random choices that most faults need.
type draw struct {
	random *rand.Rand
	// id is the fault's own number, for naming its tables and rules.
	id     int
	router router
	family family
}

func oneOf[T any](d draw, choices ...T) T { return choices[d.random.IntN(len(choices))] }

func (d draw) anyLink() link      { return oneOf(d, faultyLinks...) }
func (d draw) outboundLink() link { return oneOf(d, directLink, d.router.routedLink()) }
func (d draw) inboundLink() link  { return oneOf(d, directLink, d.router.peer().routedLink()) }

// claim names a thing of the router's.
func (d draw) claim(things ...any) string { return fmt.Sprint(d.router, things) }

func (d draw) claimLink(l link) []string { return []string{d.claim(l, ipv4), d.claim(l, ipv6)} }

// faultSorts draws a fault of each sort.
var faultSorts = map[string]func(draw) fault{
	"delete link address":     deleteLinkAddress,
	"delete loopback address": deleteLoopbackAddress,
	"add link address":        addLinkAddress,
	"add the peer's address":  addPeerAddress,

	"wrong neighbour":  wrongNeighbour,
	"flush neighbours": flushNeighbours,
	"ARP off":          arpOff,

	"delete route":    deleteRoute,
	"blackhole route": blackholeRoute,
	"move route":      moveRoute,

	"rule by source":      func(d draw) fault { return rule(d, "from "+d.router.loopback(d.family)) },
	"rule by destination": func(d draw) fault { return rule(d, "to "+d.router.peer().loopback(d.family)) },
	"rule by protocol":    ruleByProtocol,
	"rule by port":        func(d draw) fault { return rule(d, oneOf(d, "dport 4784", "dport 3784-4784", "sport 49152-50000")) },
	"rule by tos":         ruleByTOS,
	"rule by fwmark":      ruleByMark,

	"drop in prerouting":     func(d draw) fault { return dropInHook(d, "prerouting") },
	"drop in input":          func(d draw) fault { return dropInHook(d, "input") },
	"drop in output":         func(d draw) fault { return dropInHook(d, "output") },
	"drop in postrouting":    func(d draw) fault { return dropInHook(d, "postrouting") },
	"drop in netdev ingress": func(d draw) fault { return dropAtDevice(d, "ingress", d.inboundLink()) },
	"drop in netdev egress":  func(d draw) fault { return dropAtDevice(d, "egress", d.outboundLink()) },
	"drop in tc ingress":     func(d draw) fault { return dropByTC(d, "ingress", d.inboundLink()) },
	"drop in tc egress":      func(d draw) fault { return dropByTC(d, "egress", d.outboundLink()) },
	"source NAT":             sourceNAT,
	"destination NAT":        destinationNAT,
	"change TTL":             changeTTL,

	"bridge":       enslaveToBridge,
	VRF:            enslaveToVRF,
	"rp_filter":    filterReversePath,
	"disable_ipv6": disableIPv6,
	"link down":    linkDown,
}

// VRF is the sort of fault that enslaves a link to a VRF, which not every kernel has.
const VRF = "VRF"

func deleteLinkAddress(d draw) fault {
	l := d.outboundLink()
	return fault{
		do:     fmt.Sprintf("ip address delete %s dev %v", l.prefix(d.router, d.family), l),
		undo:   l.configure(d.router, d.family),
		claims: []string{d.claim(l, d.family)},
	}
}

func deleteLoopbackAddress(d draw) fault {
	address := d.router.loopback(d.family) + d.family.pick("/32", "/128") + " dev lo"
	return fault{do: "ip address delete " + address, undo: "ip address add " + address, claims: []string{d.claim("lo", d.family)}}
}

// addLinkAddress adds one in another subnet, so it is never a session's source.
func addLinkAddress(d draw) fault {
	l := d.anyLink()
	address := fmt.Sprintf(d.family.pick("203.0.113.%d%d/32", "3fff::%d%d/128"), d.router, l) + " dev " + l.String()
	return fault{do: "ip address add " + address, undo: "ip address delete " + address, claims: []string{d.claim(l, d.family)}}
}

func addPeerAddress(d draw) fault {
	address := d.router.peer().loopback(d.family) + d.family.pick("/32", "/128") + " dev lo"
	return fault{do: "ip address add " + address, undo: "ip address delete " + address, claims: []string{d.claim("lo", d.family)}}
}

func wrongNeighbour(d draw) fault {
	l := d.outboundLink()
	neighbour := fmt.Sprintf("%s dev %v", l.address(d.router.peer(), d.family), l)
	return fault{
		do:     fmt.Sprintf("ip neighbour replace %s lladdr %s", neighbour, nobody),
		undo:   "ip neighbour delete " + neighbour,
		claims: []string{d.claim(l, d.family)},
	}
}

func flushNeighbours(d draw) fault {
	return fault{do: fmt.Sprintf("ip neighbour flush dev %v", d.outboundLink())}
}

func arpOff(d draw) fault {
	l := d.outboundLink()
	return fault{do: fmt.Sprintf("ip link set %v arp off", l), undo: fmt.Sprintf("ip link set %v arp on", l), claims: d.claimLink(l)}
}

// changeRoute changes the route to the peer's loopback.
func changeRoute(d draw, command string) fault {
	l := d.router.routedLink()
	return fault{do: command, undo: routeToPeer(d.router, d.family, l), claims: []string{d.claim(l, d.family)}}
}

func deleteRoute(d draw) fault {
	return changeRoute(d, "ip route delete "+d.router.peer().loopback(d.family))
}

func blackholeRoute(d draw) fault {
	routeType := oneOf(d, "blackhole", "unreachable", "prohibit")
	return changeRoute(d, fmt.Sprintf("ip route replace %s %s", routeType, d.router.peer().loopback(d.family)))
}

func moveRoute(d draw) fault {
	l := d.inboundLink()
	f := changeRoute(d, routeToPeer(d.router, d.family, l))
	f.claims = append(f.claims, d.claim(l, d.family))
	return f
}

func rule(d draw, selector string) fault {
	action := oneOf(d, "blackhole", "prohibit", fmt.Sprint("lookup ", deadEndTable))
	return fault{
		do:   fmt.Sprintf("ip -%d rule add preference %d %s %s", d.family, d.id, selector, action),
		undo: fmt.Sprintf("ip -%d rule delete preference %d", d.family, d.id),
	}
}

// ruleByProtocol may keep L2TPv3 on sockets, since Linux can be asked only for the routes of TCP, UDP and ICMP.
func ruleByProtocol(d draw) fault {
	f := rule(d, "ipproto 17")
	f.mayLeaveKernel = []string{"pseudowire"}
	return f
}

// ruleByTOS is for IPv6, since an IPv4 rule's tos has no room for network control's bits.
func ruleByTOS(d draw) fault {
	d.family = ipv6
	return rule(d, "tos 0xc0")
}

func ruleByMark(d draw) fault {
	f := rule(d, fmt.Sprint("fwmark ", d.id))
	marking := nftables(d, "inet", "type route hook output priority mangle", fmt.Sprintf("%s meta mark set %d", bfdPorts, d.id))
	f.do += "; " + marking.do
	f.undo += "; " + marking.undo
	f.claims = []string{d.claim("mark")}
	f.mayLeaveKernel = routedUDPKinds
	return f
}

const bfdPorts = "udp dport { 3784, 4784 }"

// nftables loads a table of one rule.
func nftables(d draw, tableFamily, chain, rule string) fault {
	table := fmt.Sprintf("table %s fault%d", tableFamily, d.id)
	return fault{do: fmt.Sprintf("nft '%s { chain only { %s; %s; }; }'", table, chain, rule), undo: "nft delete " + table}
}

func dropInHook(d draw, hook string) fault {
	match := oneOf(d, "udp dport 3784", "udp dport 4784", bfdPorts, "meta l4proto { udp, 115 }")
	return nftables(d, oneOf(d, "inet", d.family.pick("ip", "ip6")), "type filter hook "+hook+" priority filter", match+" drop")
}

func dropAtDevice(d draw, hook string, l link) fault {
	matches := []string{bfdPorts, "meta protocol " + d.family.pick("ip", "ip6"), "meta length > 0"}
	if l == directLink {
		matches = append(matches, "meta protocol 0x8847")
	}
	return nftables(d, "netdev", fmt.Sprintf("type filter hook %s device %v priority filter", hook, l), oneOf(d, matches...)+" drop")
}

func dropByTC(d draw, hook string, l link) fault {
	const returnShot = "'1,6 0 0 2'" // Classic BPF, which needs none of tc's action modules.
	return fault{
		do: fmt.Sprintf("tc qdisc add dev %v clsact; tc filter add dev %[1]v %s protocol %s bpf direct-action bytecode %s",
			l, hook, oneOf(d, "all", d.family.pick("ip", "ipv6")), returnShot),
		undo:   fmt.Sprintf("tc qdisc delete dev %v clsact", l),
		claims: []string{d.claim(l, "tc")},
	}
}

// nat is never done at both routers. A session that is Up might survive that, and not
// come Up through it, so its state would depend on its past.
func nat(d draw, hook, statement string) fault {
	f := nftables(d, d.family.pick("ip", "ip6"), "type nat hook "+hook+" priority 0", bfdPorts+" "+statement)
	f.claims = []string{"NAT"}
	f.usesConntrack = true
	f.mayLeaveKernel = routedUDPKinds
	return f
}

func sourceNAT(d draw) fault {
	return nat(d, "postrouting", "snat to "+oneOf(d, ":50000-50999", d.family.pick("203.0.113.99", "3fff::99")))
}

func destinationNAT(d draw) fault {
	return nat(d, oneOf(d, "prerouting", "output"), "dnat to :9")
}

// changeTTL sets one that is too low for single hop, or for multihop too.
func changeTTL(d draw) fault {
	chain := "type filter hook " + oneOf(d, "prerouting", "postrouting") + " priority mangle"
	statement := fmt.Sprintf("%s %s set %d", bfdPorts, d.family.pick("ip ttl", "ip6 hoplimit"), oneOf(d, 254, 64))
	f := nftables(d, "inet", chain, statement)
	f.claims = []string{d.claim("TTL")}
	f.mayLeaveKernel = routedUDPKinds
	return f
}

// enslave gives a link a master. A VRF takes its links down and up, which loses addresses and routes.
func enslave(d draw, l link, masterType string) fault {
	return fault{
		do:     fmt.Sprintf("ip link add master%d up type %s; ip link set %v master master%[1]d", d.id, masterType, l),
		undo:   fmt.Sprintf("ip link set %v nomaster; ip link delete master%d; %s", l, d.id, l.configure(d.router, families...)),
		claims: d.claimLink(l),
	}
}

func enslaveToBridge(d draw) fault { return enslave(d, d.inboundLink(), "bridge") }

func enslaveToVRF(d draw) fault {
	return enslave(d, d.anyLink(), fmt.Sprint("vrf table ", 1000+d.id))
}

func filterReversePath(d draw) fault {
	setting := fmt.Sprintf("/proc/sys/net/ipv4/conf/%s/rp_filter", oneOf(d, "all", d.router.peer().routedLink().String()))
	return fault{do: "echo 1 >" + setting, undo: "echo 0 >" + setting, claims: []string{d.claim("rp_filter")}}
}

func disableIPv6(d draw) fault {
	l := d.anyLink()
	setting := fmt.Sprintf("/proc/sys/net/ipv6/conf/%v/disable_ipv6", l)
	return fault{do: "echo 1 >" + setting, undo: "echo 0 >" + setting + "; " + l.configure(d.router, ipv6), claims: []string{d.claim(l, ipv6)}}
}

func linkDown(d draw) fault {
	l := d.anyLink()
	return fault{
		do:     fmt.Sprintf("ip link set %v down", l),
		undo:   fmt.Sprintf("ip link set %v up; %s", l, l.configure(d.router, families...)),
		claims: d.claimLink(l),
	}
}

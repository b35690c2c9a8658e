//go:build interop && linux

package interop

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// linkAddressTest has a single-hop session in each family, and a third on another link as a clock.
type linkAddressTest struct {
	*pair
	path        packetPath
	agent, peer agent
}

const linkAddressSessions = 3

func newLinkAddressTest(t *testing.T, path packetPath) linkAddressTest {
	t.Helper()
	p := newPair(t)
	p.wires = append(p.wires, rig.NewWire(p.a.Node, "eth1", p.z.Node, "eth1"))
	sessions := func(near, far router) config {
		near.AddAddress("eth1", fmt.Sprintf("2001:db8:101::%d/64", near.number))
		return config{singleHop: []string{
			singleHop("eth0", far.onLink(ipv4)), singleHop("eth0", far.onLink(ipv6)), singleHop("eth1", fmt.Sprint("2001:db8:101::", far.number)),
		}}
	}
	l := linkAddressTest{p, path, path.start(t, p.a, sessions(p.a, p.z)), path.start(t, p.z, sessions(p.z, p.a))}
	l.agent.await(linkAddressSessions, path.carries)
	l.peer.await(linkAddressSessions, path.carries)
	return l
}

// change adds or deletes a's addresses on eth0.
func (l linkAddressTest) change(verb string) {
	l.a.Script("ip address %s %s/24 dev eth0; ip address %[1]s %[3]s/64 dev eth0 nodad", verb, l.a.onLink(ipv4), l.a.onLink(ipv6))
}

// awaitUpFromTheLink checks a's source addresses, both as it shows them and on the wire.
func (l linkAddressTest) awaitUpFromTheLink(t *testing.T) {
	t.Helper()
	l.agent.awaitLasting(linkAddressSessions, func(s rig.Session) bool {
		fromTheLink := s.LocalAddress == l.a.onLink(ipv4) || s.LocalAddress == l.a.onLink(ipv6)
		return l.path.carries(s) && (fromTheLink || s.Interface != "eth0")
	})
	arrivals := l.wires[0].TallyFromA(map[string]string{
		"IPv4": "udp dport 3784 ip saddr " + l.a.onLink(ipv4),
		"IPv6": "udp dport 3784 ip6 saddr " + l.a.onLink(ipv6),
	})
	awaitPackets(t, arrivals, 2, "IPv4", "IPv6")
}

func TestASessionFallsWithItsLinkAddressAndComesBackFromIt(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	onBothPaths(t, func(t *testing.T, path packetPath) {
		l := newLinkAddressTest(t, path)
		l.change("delete")
		fallen := func(s rig.Session) bool { return (s.State == "up") == (s.Interface != "eth0") }
		l.agent.await(linkAddressSessions, fallen)
		l.peer.await(linkAddressSessions, fallen)
		l.change("add")
		l.awaitUpFromTheLink(t)
	})
}

func TestALinkAddressThatIsBackWithinTheDetectionTimeIsTheSourceAgain(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	onBothPaths(t, func(t *testing.T, path packetPath) {
		l := newLinkAddressTest(t, path)
		clock := l.wires[1].TallyFromA(map[string]string{"clock": "udp dport 3784"})
		l.change("delete")
		awaitPackets(t, clock, 2, "clock")
		l.change("add")
		l.awaitUpFromTheLink(t)
	})
}

func TestAFirewallThatDropsBFDBringsSessionsDown(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	// Labelled packets do not pass the IP hooks, so one LSP of each family is spared.
	for hook, want := range map[string]struct {
		spared string
		fallen condition
	}{
		"input":  {"lsp-egress", func(s rig.Session) bool { return s.State == "down" && s.Diagnostic == "control-expiry" }},
		"output": {"lsp-ingress", cannotSend},
	} {
		inParallel(t, hook, func(t *testing.T) {
			onBothPaths(t, func(t *testing.T, path packetPath) {
				p := newPair(t)
				a, z := path.startDualStack(t, p)
				spared := slices.DeleteFunc(a.Sessions(), func(s rig.Session) bool { return s.Kind != want.spared })

				p.a.Script("nft 'table inet firewall { chain only { type filter hook %s priority filter; udp dport { 3784, 4784 } drop; }; }'", hook)
				a.await(dualStackSessions, func(s rig.Session) bool { return s.Kind == want.spared || want.fallen(s) })
				z.awaitAll(func(s rig.Session) bool {
					return s.State != "up" || strings.HasPrefix(s.Kind, "lsp-") && s.Kind != want.spared
				})

				p.a.Script("nft delete table inet firewall")
				a.await(dualStackSessions, path.carries)
				a.holdsFor(0, spared)
			})
		})
	}
}

func TestAQueueThatDropsEveryPacketIsTheReason(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	onBothPaths(t, func(t *testing.T, path packetPath) {
		p := newPair(t)
		p.fixNeighbours()
		a, _ := path.startDualStack(t, p)
		unmute := p.a.Mute("eth0")
		a.await(dualStackSessions, cannotSend)
		unmute()
		a.await(dualStackSessions, path.carries)
	})
}

func TestAMultihopPeerThatSendsToTheSingleHopPortIsNamed(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	// A peer that does not hear us cannot name our discriminator.
	const deaf = "udp dport 4784 drop;"
	for name, peer := range map[string]struct {
		build func(*testing.T) *pair
		input string
	}{
		"adjacent": {newPair, deaf}, "two hops away": {newTriangle, deaf}, "and hears us": {newTriangle, ""},
	} {
		inParallel(t, name, func(t *testing.T) {
			p := peer.build(t)
			p.z.Script(`nft 'table inet peer {
				chain sending { type filter hook output priority mangle; udp dport 4784 udp dport set 3784; }
				chain receiving { type filter hook input priority filter; %s }
			}'`, peer.input)
			startAgent(t, p.z, config{multihop: dualStack(p.z, p.a).multihop})
			a := startAgent(t, p.a, config{multihop: dualStack(p.a, p.z).multihop})
			a.await(len(families), func(s rig.Session) bool { return s.State == "down" && strings.Contains(s.Detail, "3784") })

			p.z.Script("nft delete table inet peer")
			a.await(len(families), func(s rig.Session) bool { return isUp(s) && !strings.Contains(s.Detail, "3784") })
		})
	}
}

// Whatever the agent does each second for the sessions in the kernel, it may be stopped halfway.
func TestKernelFlapsNothingWheneverTheAgentIsStopped(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	const phases = 10
	s := newSite(t, longLease)
	for phase := range time.Duration(phases) {
		time.Sleep(phase * time.Second / (phases - 1)) // This picks the moment, and waits for nothing.
		s.agent.Signal(syscall.SIGSTOP)
		s.unnoticed(multiplier + 3)
		s.agent.Signal(syscall.SIGCONT)
	}
	s.undisturbed()
	s.agent.await(siteSessions, upInKernel)
}

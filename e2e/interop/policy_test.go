//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// The main table of a leads to z by the uplink, and directTable by eth0.
const directTable = 100

// The preferences of the rules, of which the lower wins.
const refusingRule, divertingRule = 10, 20

const policyMark = 7

// policyTest has the sessions that a routes to z's loopback: in each family a multihop
// session and the answers of an egress.
type policyTest struct {
	*pair
	t     *testing.T
	path  packetPath
	agent agent
	// sent counts those packets by link, and then by family.
	sent map[string]*rig.Tally
	// mark is what nftables gives them.
	mark int
}

const policySessions = 4

func newPolicyTest(t *testing.T, path packetPath) *policyTest {
	t.Helper()
	p := newTriangle(t)
	matches := map[string]string{}
	for _, f := range families {
		p.a.Script("ip route add %s via %s table %d", p.z.prefix(f), p.z.onLink(f), directTable)
		matches[f.String()] = "udp dport 4784 meta protocol " + f.pick("ip", "ip6")
	}
	near, far := dualStack(p.a, p.z), dualStack(p.z, p.a)
	startWitness(t, p.z, config{multihop: far.multihop, ingress: far.ingress})
	a := path.start(t, p.a, config{multihop: near.multihop, bindings: near.bindings})
	a.await(policySessions, path.carries)
	sent := map[string]*rig.Tally{"eth0": p.wires[0].TallyFromA(matches), "uplink": p.uplinks[p.a].TallyFromA(matches)}
	return &policyTest{pair: p, t: t, path: path, agent: a, sent: sent}
}

// routeGet returns the link that "ip route get" names for a session's packets, or "" if it refuses them.
func (r router) routeGet(t *testing.T, s rig.Session, more string) string {
	t.Helper()
	query := fmt.Sprintf("-json route get %s from %s tos 0xc0 ipproto udp sport %d %s", s.RemoteAddress, s.LocalAddress, s.SourcePort, more)
	out, err := r.Run(r.Command("ip", strings.Fields(query)...))
	if err != nil {
		refusal(t, err, "RTNETLINK answers")
		return ""
	}
	var routes []struct{ Dev string }
	rig.Check(t, json.Unmarshal([]byte(out), &routes))
	return routes[0].Dev
}

// kernelNames checks that the rules have the effect that the test means them to have.
func (p *policyTest) kernelNames(link string, sessions []rig.Session) {
	p.t.Helper()
	for _, s := range sessions {
		if got := p.a.routeGet(p.t, s, fmt.Sprint("dport 4784 mark ", p.mark)); got != link {
			p.t.Fatalf("ip route get names %q, not %q, for %+v", got, link, s)
		}
	}
}

// awaitOnlyBy waits until the packets have used one link and not the other, for over a detection time.
// They must be on the packet path under test, unless they are marked, which only the stack can do.
func (p *policyTest) awaitOnlyBy(link, other string) {
	p.t.Helper()
	rig.Eventually(p.t, func() error {
		if p.mark == 0 {
			p.agent.await(policySessions, p.path.carries)
		}
		before := p.sent[other].Read()
		awaitPackets(p.t, p.sent[link], 3*multiplier, ipv4.String(), ipv6.String())
		for name, packets := range p.sent[other].Read() {
			if packets != before[name] {
				return fmt.Errorf("%s packets still leave by %s, and not only by %s", name, other, link)
			}
		}
		return nil
	})
}

// policyRule adds rules that match the sessions' packets. The action is as ip takes it.
type policyRule func(p *policyTest, preference int, action string)

// selecting makes a rule in each family. FROM and TO stand for the loopbacks.
func selecting(selector string) policyRule {
	return func(p *policyTest, preference int, action string) {
		for _, f := range families {
			words := strings.NewReplacer("FROM", p.a.loopback(f), "TO", p.z.loopback(f)).Replace(selector)
			p.a.Script("ip -%d rule add preference %d %s %s", f, preference, words, action)
		}
	}
}

func selectingDSCP(p *policyTest, preference int, action string) {
	const networkControl = 48
	p.a.Script("ip -6 rule add preference %d dsfield %#x %s", preference, networkControl<<2, action)
	if strings.HasPrefix(action, "lookup") {
		p.a.AddDSCPRule(uint32(preference), networkControl, unix.FR_ACT_TO_TBL, directTable)
		return
	}
	p.a.AddDSCPRule(uint32(preference), networkControl, map[string]uint8{"prohibit": unix.FR_ACT_PROHIBIT, "blackhole": unix.FR_ACT_BLACKHOLE}[action], 0)
}

func selectingSourcePorts(p *policyTest, preference int, action string) {
	var ports []int
	for _, s := range p.agent.Sessions() {
		ports = append(ports, s.SourcePort)
	}
	selecting(fmt.Sprintf("sport %d-%d", slices.Min(ports), slices.Max(ports)))(p, preference, action)
}

// selectingMark adds the rule first, so the packets' way changes with no word from routing.
func selectingMark(p *policyTest, preference int, action string) {
	selecting(fmt.Sprint("fwmark ", policyMark))(p, preference, action)
	if p.mark == 0 {
		p.mark = policyMark
		p.a.Script("nft 'table inet marking { chain only { type route hook output priority mangle; udp dport 4784 meta mark set %d; }; }'", p.mark)
	}
}

func TestRoutedPacketsFollowPolicyRules(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for _, rule := range []struct {
		name    string
		add     policyRule
		refusal string
	}{
		{"source", selecting("from FROM"), "prohibit"},
		{"destination", selecting("to TO"), "blackhole"},
		{"dsfield", selectingDSCP, "prohibit"},
		{"ipproto", selecting("ipproto udp"), "blackhole"},
		{"sport", selectingSourcePorts, "prohibit"},
		{"dport", selecting("dport 4784"), "blackhole"},
		{"uidrange", selecting(fmt.Sprintf("uidrange %d-%[1]d", os.Getuid())), "prohibit"},
		{"fwmark", selectingMark, "blackhole"},
	} {
		inParallel(t, rule.name, func(t *testing.T) {
			onBothPaths(t, func(t *testing.T, path packetPath) {
				p := newPolicyTest(t, path)
				up := p.agent.Sessions()
				p.kernelNames("uplink", up)

				rule.add(p, divertingRule, fmt.Sprint("lookup ", directTable))
				p.kernelNames("eth0", up)
				p.awaitOnlyBy("eth0", "uplink")
				p.agent.holdsFor(0, up)

				rule.add(p, refusingRule, rule.refusal)
				p.kernelNames("", up)
				p.agent.await(policySessions, cannotSend)

				p.a.Script("for family in -4 -6; do ip $family rule delete preference %d; done", refusingRule)
				p.agent.await(policySessions, isUp)
			})
		})
	}
}

// A rule by oif matches only packets that are bound to an interface, as those of single hop are.
func TestOnlySingleHopPacketsFollowRulesByInterface(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	onBothPaths(t, func(t *testing.T, path packetPath) {
		t.Run("multihop", func(t *testing.T) {
			p := newPolicyTest(t, path)
			up := p.agent.Sessions()
			selecting("oif uplink")(p, refusingRule, "prohibit")
			selecting("oif eth0")(p, divertingRule, fmt.Sprint("lookup ", directTable))
			p.kernelNames("uplink", up)
			p.awaitOnlyBy("uplink", "eth0")
			p.agent.holdsFor(0, up)
		})
		t.Run("single hop", func(t *testing.T) {
			p := newPair(t)
			p.fixNeighbours()
			startWitness(t, p.z, config{singleHop: dualStack(p.z, p.a).singleHop})
			a := path.start(t, p.a, config{singleHop: dualStack(p.a, p.z).singleHop})
			up := a.await(len(families), path.carries)

			// Linux takes an IPv4 destination that it cannot route to be on the interface given.
			p.a.Script("ip -4 rule add oif eth0 prohibit; ip -6 rule add oif eth0 prohibit")
			spared := slices.DeleteFunc(up, func(s rig.Session) bool { return p.a.routeGet(t, s, "dport 3784 oif eth0") == "" })
			if len(spared) != 1 || spared[0].RemoteAddress != p.z.onLink(ipv4) {
				t.Fatalf("ip route get should refuse just the IPv6 packets, and routes those of %+v", spared)
			}
			a.await(len(families), func(s rig.Session) bool { return s.Name == spared[0].Name || cannotSend(s) })
			a.holds(spared)
		})
	})
}

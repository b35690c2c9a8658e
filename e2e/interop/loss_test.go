//go:build interop && linux

package interop

import (
	"encoding/binary"
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const (
	countLoss = "count-loss: true"
	nullChain = "name: numbers, key: [{key-id: 0, crypto-algorithm: null-auth}]"
	byNull    = "stability: true, authentication: {key-chain: numbers, meticulous: true}"
	// patient timers outlast any run of drops, and any pause of a busy machine.
	patient = "local-multiplier: 50, min-interval: 100000"
)

// numberedKinds has sessions of every kind, with keys and without, and no packets besides theirs.
// Each but a head's is counted at its far end. Between agents is added to those that can have it.
func numberedKinds(near, far router, betweenAgents string) config {
	password, sha1 := authTypes[0], authTypes[3]
	c := config{keyChains: []string{password.chain(oldKey), sha1.chain(oldKey)}}
	for f, auth := range map[family]string{ipv4: "", ipv6: sha1.use()} {
		c.ingress = append(c.ingress, lspOfFamily(f).ingress(near, far, patient, auth, betweenAgents, "verify-interval: 0"))
		c.bindings = append(c.bindings, lspOfFamily(f).binding(far, near, patient, auth, betweenAgents))
	}
	for i, v := range samples {
		v.number = i + 1
		entry := v.entry(near, far, betweenAgents, []string{"", "", password.use()}[i%3])
		c.pseudowires = append(c.pseudowires, strings.Replace(entry, timers, patient, 1))
	}
	for i, encapsulation := range []string{"ip-udp", "gach"} {
		of := func(root router) string {
			return join(fmt.Sprintf("name: %s%d, fec: {root: %q, mldp: {lsp-id: %[2]d}}, bootstrap: static", root.Name, i, root.loopback(ipv4)), betweenAgents)
		}
		c.heads = append(c.heads, join(of(near), member("encapsulation", encapsulation), member("source-addr", near.loopback(ipv4)),
			fmt.Sprintf("discriminator: %d, branch: [{name: b, next-hop: %q, labels: %d}]", 1+i, far.onLink(ipv4), 5000+i),
			"desired-min-tx-interval: 300000, local-multiplier: 5, verify-interval: 0"))
		c.tails = append(c.tails, join(of(far), fmt.Sprintf("labels: %d, head: [{address: %q, discriminator: %d}]", 5000+i, far.loopback(ipv4), 1+i)))
	}
	return c
}

// numberedSessions is how many numberedKinds gives: 4 ends of LSPs, 2 heads and 2 tails, and the pseudowires.
var numberedSessions = 8 + len(samples)

// isFast is true once a session has left the slow timers that it starts with.
func isFast(s rig.Session) bool {
	return s.State == "up" && (s.Kind == "multipoint-head" || s.Timers.Rx < 1_000_000)
}

func isCounting(s rig.Session) bool {
	return isFast(s) && (s.Kind == "multipoint-head" || s.LostPackets != nil)
}

func isCountingInKernel(s rig.Session) bool { return isCounting(s) && upInKernel(s) }

// awaitLost waits until the sessions have lost just so many packets together.
func (a agent) awaitLost(want int) {
	a.t.Helper()
	a.Await(func() error {
		lost := map[string]int{}
		total := 0
		for _, s := range a.Sessions() {
			if s.LostPackets != nil {
				lost[s.Kind+" "+s.Name] = *s.LostPackets
				total += *s.LostPackets
			}
		}
		if total != want {
			return fmt.Errorf("%d packets were dropped, and it counts %d: %v", want, total, lost)
		}
		return nil
	})
}

// dropSome drops at least 30 more frames each way, and returns the totals.
func dropSome(t *testing.T, d *rig.Dropper) (fromA, fromZ int) {
	t.Helper()
	aBefore, zBefore := d.Dropped()
	d.Start(5)
	rig.Eventually(t, func() error {
		if a, z := d.Dropped(); a < aBefore+30 || z < zBefore+30 {
			return fmt.Errorf("only %d and %d frames have been dropped", a, z)
		}
		return nil
	})
	d.Stop()
	return d.Dropped()
}

// steadyTrees lets the heads outlast any run of drops too, once their start in Down is over.
func steadyTrees(c config) config {
	for i, head := range c.heads {
		c.heads[i] = strings.Replace(head, "local-multiplier: 5,", "local-multiplier: 50,", 1)
	}
	return c
}

// One agent is in the kernel and the other on sockets, so each path both numbers and counts.
func TestRFC9978_BothPathsCountWhatAWireDrops(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	at := func(near, far router) config {
		c := numberedKinds(near, far, countLoss)
		c.keyChains = append(c.keyChains, nullChain)
		c.links = []string{join("name: az, interface: eth0", patient, countLoss)}
		c.singleHop = []string{join("interface: eth0", member("dest-addr", far.onLink(ipv4)), patient, byNull)}
		return c
	}
	n := numberedSessions + 2
	z, a := startWitness(t, p.z, at(p.z, p.a)), startInKernel(t, p.a, at(p.a, p.z), longLease)
	z.await(n, isCounting)
	a.await(n, isCounting)
	a.apply(steadyTrees(at(p.a, p.z)))
	z.apply(steadyTrees(at(p.z, p.a)))
	atZ := z.await(n, func(s rig.Session) bool { return s.Kind == "multipoint-head" || s.Timers.RemoteMultiplier == 50 })
	a.holds(a.await(n, isCountingInKernel))
	dropper := p.wires[0].NewDropper()

	t.Log("with both agents running")
	fromA, fromZ := dropSome(t, dropper)
	z.awaitLost(fromA)
	a.awaitLost(fromZ)

	t.Log("with only the kernel")
	a.Signal(syscall.SIGSTOP)
	fromA, fromZ = dropSome(t, dropper)
	z.awaitLost(fromA)
	a.Signal(syscall.SIGCONT)
	a.awaitLost(fromZ)
	a.await(n, isCountingInKernel)
	checkStandardCount(t, a)

	t.Log("after adoption, when its own counts start again")
	earlier := findFootprint(t, p.a)
	a.leave()
	a.Restart()
	earlier.awaitGone(t)
	a.holds(a.await(n, isCountingInKernel))
	fromA, laterFromZ := dropSome(t, dropper)
	z.awaitLost(fromA)
	a.awaitLost(laterFromZ - fromZ)
	z.holds(atZ)
}

// checkStandardCount compares the single-hop session's lost-packet-count with its lost-packets.
func checkStandardCount(t *testing.T, a agent) {
	t.Helper()
	data, err := a.Get("/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=main]/bfd/ip-sh", gnmi.GetRequest_STATE)
	rig.Check(t, err)
	count := regexp.MustCompile(`"ietf-bfd-stability:lost-packet-count": ?"(\d+)"`).FindSubmatch(data)
	for _, s := range a.Sessions() {
		if s.Kind == "ip-single-hop" && count != nil && string(count[1]) == fmt.Sprint(*s.LostPackets) {
			return
		}
	}
	t.Errorf("the standard model has %s", data)
}

// startReleased runs an agent of the last release at a, which knows nothing of numbers.
func startReleased(t *testing.T, p *pair) agent {
	t.Helper()
	released := os.Getenv("PATHPULSE_TEST_RELEASED")
	if released == "" {
		t.Skip("set PATHPULSE_TEST_RELEASED to the binary that e2e/released.sh builds")
	}
	text := strings.Replace(numberedKinds(p.a, p.z, "").String(), "  link: [],\n", "", 1)
	return agent{p.a.StartAgentOf(released, text, "--packet-path", "kernel", "--lease", longLease), t}
}

// That is how it is from the moment that a released agent replaces a later one, until the controller hears of it.
func TestAReleasedAgentStaysUpWithAPeerThatIsToldToCount(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	a, z := startReleased(t, p), startInKernel(t, p.z, numberedKinds(p.z, p.a, countLoss), longLease)
	z.await(numberedSessions, func(s rig.Session) bool { return isFast(s) && s.LostPackets == nil })
	a.holds(a.await(numberedSessions, isFast))
	for _, s := range a.Sessions() {
		equal(t, "the packets dropped by "+s.Name, s.Counters.Dropped, 0)
	}
}

func TestAnUpgradeFromTheLastReleaseFlapsNothingAndInventsNoLoss(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	a, z := startReleased(t, p), startWitness(t, p.z, numberedKinds(p.z, p.a, ""))
	atZ := z.await(numberedSessions, isFast)
	a.holds(a.await(numberedSessions, func(s rig.Session) bool { return isFast(s) && upInKernel(s) }))

	t.Log("it is upgraded, and then each end in turn is told to count")
	a.leave()
	a.Program = rig.Binary(t)
	a.Restart()
	atA := a.await(numberedSessions, upInKernel)
	a.apply(numberedKinds(p.a, p.z, countLoss))
	z.holds(atZ)
	z.apply(numberedKinds(p.z, p.a, countLoss))
	a.await(numberedSessions, isCountingInKernel)
	z.await(numberedSessions, isCounting)
	a.holds(atA)
	z.holds(atZ)
	a.awaitLost(0)
	z.awaitLost(0)
}

func TestRFC9978_5_TsharkReadsTheNullTypeFromBothPaths(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	at := func(far router) config {
		c := config{keyChains: []string{nullChain}}
		for _, f := range families {
			c.singleHop = append(c.singleHop, join("interface: eth0", member("dest-addr", far.onLink(f)), patient, byNull))
		}
		return c
	}
	finish := startCapture(t, p.z)
	z, a := startWitness(t, p.z, at(p.a)), startInKernel(t, p.a, at(p.z), longLease)
	a.await(len(families), isCountingInKernel)
	z.holdsFor(20, z.await(len(families), isCounting))

	last := map[string]uint32{}
	for _, packet := range finish() {
		if !packet.has("bfd") || packet.has("icmp") || packet.has("icmpv6") {
			continue
		}
		packet.check(t, values{"bfd.flags.a": 1, "bfd.message_length": 32, "bfd.auth.type": 6, "bfd.auth.len": 8, "bfd.auth.key": 0, "udp.checksum.status": 1})
		from, number := packet.get("bfd.my_discriminator"), binary.BigEndian.Uint32(packet.octets(t, "udp.payload")[28:])
		if before, seen := last[from]; seen && number != before+1 {
			t.Errorf("frame %s has the number %d after %d", packet.get("frame.number"), number, before)
		}
		last[from] = number
	}
	equal(t, "the senders", len(last), 2*len(families))
}

func TestRFC9764_RoutingDaemonsTakePaddedPackets(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for name, start := range map[string]func(*testing.T, router) ipPeer{"FRR": standardFRR, "BIRD": standardBIRD} {
		inParallel(t, name, func(t *testing.T) {
			const size = 1452 // With IPv6 and UDP it fills the MTU.
			p := newPair(t)
			at := func(size int) (c config) {
				pad := fmt.Sprint("pdu-size: ", size)
				for _, f := range families {
					c.singleHop = append(c.singleHop, singleHop("eth0", p.z.onLink(f), member("source-addr", p.a.onLink(f)), pad))
					c.multihop = append(c.multihop, join(member("source-addr", p.a.loopback(f)), member("dest-addr", p.z.loopback(f)), "rx-ttl: 60", timers, pad))
				}
				c.singleHop = append(c.singleHop, singleHop("eth0", "fe80::2", "source-addr: fe80::1", pad))
				return c
			}
			finish := startCapture(t, p.z)
			peer, a := start(t, p.z), startAgent(t, p.a, at(size))
			a.holds(a.await(standardSessions, settled))
			awaitPeer(t, peer, standardSessions, peerView{"up", 300, multiplier * 300})
			checkPadding(t, p.a, finish(), size)

			a.apply(at(size + 21))
			for _, s := range a.await(standardSessions, cannotSend) {
				refusal(t, fmt.Errorf("%s: %s", s.Name, s.Detail), "pdu-size of 1473", "do not fit the MTU")
			}
		})
	}
}

func checkPadding(t *testing.T, from router, packets []dissection, size int) {
	t.Helper()
	_, mac := from.Interface("eth0")
	senders := map[string]bool{}
	for _, packet := range packets {
		if !packet.has("bfd") || packet.has("icmp") || packet.has("icmpv6") || packet.get("eth.src") != mac.String() {
			continue
		}
		senders[packet.get("bfd.my_discriminator")] = true
		packet.check(t, values{"udp.length": 8 + size, "bfd.message_length": 24, "udp.checksum.status": 1})
		if packet.has("ip") {
			packet.check(t, values{"ip.flags.df": 1})
		}
		equal(t, "the padding", packet.octets(t, "udp.payload")[24:], make([]byte, size-24))
	}
	equal(t, "the sessions that were seen", len(senders), standardSessions)
}

//go:build interop && linux

package interop

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// fiveSeconds is how many packets take that long at least, with the most jitter.
const fiveSeconds = 24

func TestKernelKeepsEveryKindUpWhileTheAgentIsStopped(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	s := newSite(t, longLease)
	count := map[string]int{}
	for _, session := range s.atAgent {
		count[strings.TrimSpace(session.Kind+" "+session.Reverse.Status)]++
	}
	equal(t, "the sessions in the kernel", count, map[string]int{
		"ip-single-hop": 4, "ip-multihop": 2, "lsp-ingress": 4, "lsp-ingress in-use": 2, "lsp-egress": 4, "lsp-egress in-use": 2,
		"pseudowire": len(samples), "multipoint-head": 4, "multipoint-tail": 4,
	})
	equal(t, "the agent's own count", s.agent.ShowAgent().PacketPaths.Kernel, siteSessions)

	s.agent.Signal(syscall.SIGSTOP)
	s.unnoticed(fiveSeconds)
	s.agent.Signal(syscall.SIGCONT)
	s.undisturbed()
	s.agent.await(siteSessions, upInKernel)
}

func TestKernelStopsSayingUpWhenItHearsNothing(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	s := newSite(t, longLease)
	// The links with authentication stay whole, and a tail does not need to be heard.
	spared := func(s rig.Session) bool {
		return strings.HasPrefix(s.Interface, "auth") || strings.HasPrefix(s.Kind, "multipoint")
	}

	s.agent.Signal(syscall.SIGSTOP)
	heals := []func(){s.wires[0].CutToA(), s.uplinks[s.a].CutToA()}
	s.peer.awaitAll(func(s rig.Session) bool { return spared(s) || heardNothing(s) })
	for _, heal := range heals {
		heal()
	}
	s.peer.holds(slices.DeleteFunc(s.atPeer, func(s rig.Session) bool { return !spared(s) }))
	s.peer.awaitAll(func(s rig.Session) bool { return spared(s) || s.State == "down" && s.RemoteState != "up" })

	s.agent.Signal(syscall.SIGCONT)
	s.settle()
}

func TestKernelFallsSilentWhenTheLeaseEnds(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	s := newSite(t, "2s")
	s.agent.Signal(syscall.SIGSTOP)
	s.peer.awaitAll(heardNothing)
	s.branch.awaitAll(heardNothing)
	s.agent.Signal(syscall.SIGCONT)
	s.settle()
	s.undisturbed()
}

func TestKernelKeepsSessionsUpWithRoutingDaemons(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for name, start := range map[string]func(*testing.T, router) ipPeer{"FRR": standardFRR, "BIRD": standardBIRD} {
		inParallel(t, name, func(t *testing.T) {
			p := newTriangle(t)
			peer := start(t, p.z)
			a := agent{p.a.StartAgent(readFile(t, "testdata/standard.yaml"), "--packet-path", "kernel", "--lease", longLease), t}
			awaitPeer(t, peer, standardSessions, peerView{"up", 400, multiplier * 300})
			up := a.await(standardSessions, upInKernel)

			// Once a session has fallen, only the agent can bring it up.
			a.Signal(syscall.SIGSTOP)
			for until := time.Now().Add(5 * time.Second); time.Now().Before(until); time.Sleep(time.Second) {
				equal(t, "the peer's sessions", fmt.Sprint(peer.sessions()), fmt.Sprint(slices.Repeat([]peerView{{"up", 400, multiplier * 300}}, standardSessions)))
			}
			a.Signal(syscall.SIGCONT)
			a.holds(up)
		})
	}
}

func TestKernelLeavesMeticulousAuthenticationOnSockets(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p, n := newKeyedPair(t), len(authTypes)
	z := startWitness(t, p.z, (&pair{z: p.a}).ourKeys(oldKey))
	a := startInKernel(t, p.a, p.ourKeys(oldKey), longLease)
	meticulous := func(s rig.Session) bool { return strings.HasPrefix(s.Authentication, "meticulous") }
	up := z.await(n, settled)
	a.await(n, func(s rig.Session) bool {
		return settled(s) && (meticulous(s) && upOnSockets("authentication keeps changing")(s) || !meticulous(s) && upInKernel(s))
	})

	a.Signal(syscall.SIGSTOP)
	z.await(n, func(s rig.Session) bool { return heardNothing(s) == meticulous(s) })
	z.holds(slices.DeleteFunc(up, meticulous))
}

// BIRD steps its sequence number every second even where it need not.
func TestKernelKeepsOnlyASimplePasswordWithBIRD(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p, n := newKeyedPair(t), len(authTypes)
	b := startBIRD(t, p.z.Node, p.birdKeys(oldKey))
	a := startInKernel(t, p.a, p.ourKeys(oldKey), longLease)
	keyed := func(s rig.Session) bool { return s.Authentication != "simple-password" }
	up := a.await(n, func(s rig.Session) bool {
		return settled(s) && (keyed(s) && upOnSockets("authentication keeps changing")(s) || !keyed(s) && upInKernel(s))
	})

	a.Signal(syscall.SIGSTOP)
	rig.Eventually(t, func() error {
		if alive := slices.DeleteFunc(b.sessions(), func(v peerView) bool { return v.state != "up" }); len(alive) != 1 {
			return fmt.Errorf("BIRD has %d sessions up", len(alive))
		}
		return nil
	})
	a.Signal(syscall.SIGCONT)
	a.holds(slices.DeleteFunc(up, keyed))
}

func TestKernelFollowsRoutesAndNeighbours(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	s := newSite(t, longLease)
	t.Log("the routes move to the direct link, and the old way is cut")
	for near, far := range map[router]router{s.a: s.z, s.z: s.a} {
		for _, f := range families {
			near.iproute2(t, "ip route replace "+far.prefix(f)+" via "+far.onLink(f))
		}
	}
	s.uplinks[s.a].Cut()
	s.undisturbed()
	s.agent.await(siteSessions, upInKernel)

	t.Log("the peer announces a new hardware address")
	s.z.Sysctl("net/ipv4/conf/eth0/arp_notify", "1")
	s.z.Sysctl("net/ipv6/conf/eth0/ndisc_notify", "1")
	s.z.iproute2(t, "ip link set eth0 address 02:00:00:00:00:99")
	s.undisturbed()
	s.agent.await(siteSessions, upInKernel)
}

func TestKernelDoesNotGoRoundIPsec(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	z, a := startWitness(t, p.z, everyKind(p.z, p.a, ipv4)), startInKernel(t, p.a, everyKind(p.a, p.z, ipv4), longLease)
	a.await(kinds, upInKernel)
	up := z.await(kinds, settled)
	p.a.iproute2(t, "ip xfrm policy add src 203.0.113.1 dst 203.0.113.2 dir out")
	a.await(kinds, func(s rig.Session) bool {
		if s.Kind == "lsp-ingress" { // Its frames are not routed.
			return upInKernel(s)
		}
		return upOnSockets("the kernel's routing")(s)
	})
	p.a.iproute2(t, "ip xfrm policy flush")
	a.await(kinds, upInKernel)
	z.holds(up)
}

func TestKernelGivesSessionsBackWhenItsClockIsDeleted(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	s := newSite(t, longLease)
	made := findFootprint(t, s.a)
	s.a.iproute2(t, "ip link delete "+made.links[0])
	s.agent.await(siteSessions, upOnSockets("transmit clock has stopped"))
	s.undisturbed()
	s.agent.stop()
	made.awaitGone(t)
}

func TestKernelPathNeedsItsCapabilities(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	// The node's thread starts its processes, which inherit this.
	for _, capability := range []uintptr{unix.CAP_BPF, unix.CAP_PERFMON, unix.CAP_SYS_ADMIN} {
		rig.Check(t, p.a.Do(func() error { return unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0) }))
	}
	_, err := p.a.Run(p.a.Command(rig.Binary(t), "agent", "--name", "a", "--state-dir", "state", "--listen", "127.0.0.1:9339", "--insecure", "--packet-path", "kernel"))
	refusedInOneLine(t, err, "the kernel cannot keep sessions alive", "CAP_BPF")

	startWitness(t, p.z, everyKind(p.z, p.a, ipv4))
	a := agent{p.a.StartAgent(everyKind(p.a, p.z, ipv4).String(), "--packet-path", "auto"), t}
	a.await(kinds, upOnSockets("CAP_BPF"))
	equal(t, "the agent's interfaces", clockLinks(t, p.a), nil)
}

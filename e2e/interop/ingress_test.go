//go:build interop && linux

package interop

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Our ingress, against the scapy egress. The peer itself checks the labels, their
// TTLs and the IP and UDP headers of every packet.

func TestIngress(t *testing.T) {
	t.Parallel()
	for _, l := range lsps {
		inParallel(t, l.name, func(t *testing.T) {
			r := asIngress(t, l)
			s, request, first := r.up[0], r.peer.await(0, "echo_request", nil), r.peer.await(0, "bfd", nil)
			equal(t, "the FEC stack", request.FECs, []string{l.peerFEC(r.a, r.z)})
			equal(t, "the peer's verdict", request.AnswerCode, codeEgress)
			equal(t, "TLV 15", request.Discriminator, s.LocalDiscriminator)
			equal(t, "the sources", []string{request.Source, first.Source}, slices.Repeat([]string{r.a.loopback(l.family)}, 2))
			equal(t, "the BFD source port", first.SourcePort, s.SourcePort)
			equal(t, "the BFD destination", first.Destination, request.Destination)
			if l.destination != "" && netip.MustParseAddr(first.Destination) != netip.MustParseAddr(l.destination) {
				t.Errorf("the destination is %s, not %s", first.Destination, l.destination)
			}
			equal(t, "the egress", s.RemoteAddress, r.z.loopback(l.family))
			r.holds()
		})
	}
}

func TestIngressAsksForTheConfiguredReplies(t *testing.T) {
	t.Parallel()
	for mode, want := range map[string][]int{"auto": {modeNoReply, modeUDP}, "none": {modeNoReply, modeNoReply}, "udp": {modeUDP, modeUDP}} {
		inParallel(t, mode, func(t *testing.T) {
			p, l := newPair(t), plainLSP(ipv4)
			r := &lspRun{pair: p, peer: p.startEgress(t, l, "--muted")}
			r.agent = startAgent(t, p.a, config{ingress: []string{l.ingress(p.a, p.z, timers, member("reply-mode", mode), "verify-interval: 1")}})

			t.Log("an egress that never answers is a failed bootstrap, not a path that went down")
			equal(t, "the down-count", r.agent.await(1, isDown("bootstrap-failed"))[0].DownCount, 0)
			r.peer.await(r.peer.now(), "echo_request", nil)
			requests := r.peer.all(0, "echo_request")
			equal(t, "the modes of the first request and a retry", []int{requests[0].ReplyMode, requests[1].ReplyMode}, want)

			r.peer.do("unmute", nil)
			r.awaitUp(t)
			verification := r.peer.await(0, "echo_request", func(e event) bool { return e.Discriminator == 0 })
			equal(t, "the mode of a verification", verification.ReplyMode, modeUDP)
		})
	}
}

func TestIngressToleratesVendorsQuirks(t *testing.T) {
	t.Parallel()
	for name, options := range map[string][]string{
		"port 3784":              {"--return-port", "3784"},
		"discriminator in reply": {"--discriminator-in-reply"},
		"router alert":           {"--ip-options", "router-alert"},
		"padding":                {"--ip-options", "padding"},
	} {
		for _, f := range families {
			inParallel(t, fmt.Sprint(name, "/", f), func(t *testing.T) {
				p, l := newPair(t), plainLSP(f)
				r := &lspRun{pair: p, peer: p.startEgress(t, l, options...)}
				r.agent = startAgent(t, p.a, config{ingress: []string{l.ingress(p.a, p.z, timers, "reply-mode: udp")}})
				r.awaitUp(t)
				r.agent.await(1, hasVerdict("verified", codeEgress))
				r.holds()
			})
		}
	}
}

func hasVerdict(result string, code int) condition {
	return func(s rig.Session) bool { return s.Verification.Result == result && s.Verification.ReturnCode == code }
}

func TestIngressReportsAMismatchWhileUp(t *testing.T) {
	t.Parallel()
	r := asIngress(t, plainLSP(ipv4))
	r.agent.apply(r.config(timers, "verify-interval: 1"))
	r.agent.await(1, hasVerdict("verified", codeEgress))
	r.peer.do("return_code", fields{"code": codeNoMapping})
	equal(t, "the responder", r.agent.await(1, hasVerdict("mismatch", codeNoMapping))[0].Verification.Responder, r.z.loopback(ipv4))
	r.peer.do("return_code", nil)
	r.agent.await(1, hasVerdict("verified", codeEgress))
	r.holds()
}

func TestIngressReportsARefusedFEC(t *testing.T) {
	t.Parallel()
	p, l := newPair(t), plainLSP(ipv6)
	p.startEgress(t, l, "--fec", "ldp,2001:db8:9::9/128")
	a := startAgent(t, p.a, config{ingress: []string{l.ingress(p.a, p.z, timers)}})
	s := a.await(1, hasVerdict("mismatch", codeNoMapping))[0]
	equal(t, "state, reason and responder", []string{s.State, s.Reason, s.Verification.Responder}, []string{"down", "bootstrap-failed", p.z.loopback(ipv6)})
}

// RFC 7726 §2.1, §2.3
func TestIngressKeepsSeveralSessionsForAFEC(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	named := func(names ...string) (c config) {
		for _, name := range names {
			l := plainLSP(ipv4)
			l.name = name
			c.ingress = append(c.ingress, l.ingress(p.a, p.z, timers))
		}
		return c
	}
	peer := p.startEgress(t, plainLSP(ipv4))
	a := startAgent(t, p.a, named("A", "B"))
	before := a.await(2, isUp)
	peer.awaitUp(2)

	t.Log("A is deleted and C is added")
	since := peer.now()
	a.apply(named("B", "C"))
	removed := peer.await(since, "removed", nil)
	equal(t, "why the peer removed it", removed.Reason, "ingress")
	equal(t, "which it removed", removed.RemoteDiscriminator, before[0].LocalDiscriminator)
	after := a.await(2, func(s rig.Session) bool { return isUp(s) && s.Name != "A" })
	theirs := peer.awaitUp(2)
	if after[0].SourcePort == after[1].SourcePort {
		t.Errorf("both send from port %d", after[0].SourcePort)
	}

	t.Log("only C fails")
	peer.do("mute", fields{"session": *theirs[1].Session})
	a.await(2, func(s rig.Session) bool { return (s.Name == "C") == (s.State == "down") })
	a.holds(before[1:])
}

func TestIngressReturnsWhenTheEgressRestarts(t *testing.T) {
	t.Parallel()
	r := asIngress(t, plainLSP(ipv4))
	r.agent.apply(r.config(timers, "verify-interval: 0")) // No periodic ping helps it.
	fallen := func(times int) condition { return func(s rig.Session) bool { return s.DownCount == times } }

	t.Log("while Up")
	r.peer.do("forget", nil)
	r.agent.await(1, fallen(1))
	r.awaitUp(t)

	t.Log("while Down")
	r.peer.do("mute", nil)
	r.agent.await(1, fallen(2))
	r.peer.do("forget", nil)
	r.peer.do("unmute", nil)
	r.awaitUp(t)
	r.holds()
}

func TestIngressReturnsAfterItsOwnRestart(t *testing.T) {
	t.Parallel()
	r := asIngress(t, plainLSP(ipv6), "--remove-down-ms", "3000")
	t.Log("it crashes")
	since := r.peer.now()
	r.agent.reboot()
	r.peer.await(since, "removed", nil)
	r.awaitUp(t)

	t.Log("it stops cleanly")
	since = r.peer.now()
	r.agent.stop()
	equal(t, "why the peer removed its end", r.peer.await(since, "removed", nil).Reason, "ingress")
	r.agent.Restart()
	r.awaitUp(t)
	r.holds()
}

func TestADisabledIngressTellsTheEgress(t *testing.T) {
	t.Parallel()
	r := asIngress(t, plainLSP(ipv4), "--remove-down-ms", "3000")
	since := r.peer.now()
	r.agent.apply(r.config(timers, "admin-down: true"))
	equal(t, "our diagnostic", r.peer.awaitFall(since).RemoteDiag, diagAdminDown)
	r.agent.await(1, func(s rig.Session) bool { return s.State == "admin-down" })
	r.peer.await(since, "removed", nil)
	r.agent.apply(r.config(timers))
	r.awaitUp(t)
	equal(t, "the down-count", r.up[0].DownCount, 0)
}

//go:build interop && linux

package interop

import (
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Segment Routing's FECs and the multicast EtherType, against the scapy peer.

func TestRFC8690_AnSRPrefixIsTakenInEitherLengthAndSentInFull(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for _, f := range families {
		l := plainLSP(f)
		inParallel(t, "taken "+f.String(), func(t *testing.T) {
			p := newPair(t)
			a := startAgent(t, p.a, config{bindings: []string{
				fmt.Sprintf("name: sr, labels: 100, fec: {sr-prefix: {prefix: %q, igp: isis}}, %s", p.a.prefix(f), timers),
			}})
			peer := p.startScapy(t, "ingress", l, []string{"--fec", "sr-short," + p.a.prefix(f) + ",2"})
			a.await(1, isUp)
			for fec, code := range map[string]int{
				"sr-short," + p.a.prefix(f) + ",2":                                       codeEgress,
				"sr," + p.a.prefix(f) + ",2":                                             codeEgress,
				"sr-short," + p.z.prefix(f) + ",2":                                       codeNoMapping,
				f.pick("raw,34,c000020120", "raw,35,20010db800000000000000000000000180"): codeMalformed,
			} {
				equal(t, "the answer to "+fec, peer.ask("send_echo", fields{"fec": fec}, "echo_reply").ReturnCode, code)
			}
		})
		inParallel(t, "sent "+f.String(), func(t *testing.T) {
			p := newPair(t)
			p.startScapy(t, "egress", l, []string{"--fec", "sr," + p.z.prefix(f) + ",2"})
			startAgent(t, p.a, config{ingress: []string{join("name: sr, labels: 100", timers, member("next-hop", p.z.onLink(f)),
				member("source-addr", p.a.loopback(f)), fmt.Sprintf("fec: {sr-prefix: {prefix: %q, igp: isis}}", p.z.prefix(f)))}}).await(1, isUp)
		})
	}
}

// srTree returns our form of an SR P2MP FEC and the peer's. No two octets of its IDs are alike.
func srTree(root string) (ours, theirs string) {
	return fmt.Sprintf("fec: {root: %q, sr: {tree-id: 16909060, instance-id: 1286}}", root), "sr-p2mp," + root + ",16909060,1286"
}

func TestRFC9961_TheSRTreeFECBothWays(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for _, f := range families {
		inParallel(t, "our head "+f.String(), func(t *testing.T) {
			p := newPair(t)
			ours, theirs := srTree(p.a.loopback(f))
			peer := p.startScapy(t, "tail", lsp{family: f}, []string{"--labels", "500", "--fec", theirs})
			a := startAgent(t, p.a, config{heads: []string{join("name: tv, desired-min-tx-interval: 300000, verify-interval: 2, verify-jitter: 200", ours,
				fmt.Sprintf("branch: [{name: z, labels: 500, next-hop: %q}], tail: [{address: %q}]", p.z.onLink(f), p.z.loopback(f)))}})
			equal(t, "the FEC", peer.await(0, "echo_request", nil).FECs, []string{theirs})
			awaitKind(a.Agent, "multipoint-head", 1, func(s rig.Session) bool { return s.Verification.Result == "verified" })
		})
		inParallel(t, "our tail "+f.String(), func(t *testing.T) {
			p := newPair(t)
			root, own := p.z.loopback(f), p.a.loopback(f)
			ours, theirs := srTree(root)
			a := startAgent(t, p.a, config{tails: []string{join("name: tv, labels: 500", ours)}})
			peer := p.startScapy(t, "head", lsp{family: f}, []string{"--labels", "500", "--fec", theirs, "--bootstrap", "--bootstrap-ms", "1000"})
			awaitKind(a.Agent, "multipoint-tail", 1, upAfter(0))

			// A reply to this one is a violation (RFC 9961 §3.1.1).
			peer.do("send_echo", fields{"responder": own, "responder_kind": "egress"})
			raw := func(start string) string {
				return "raw,41," + start + f.pick("c0000202", "20010db8000000000000000000000002") + "010203040506"
			}
			for fec, code := range map[string]int{
				theirs:                               codeEgress,
				"sr-p2mp," + root + ",16909060,1287": codeNoMapping,
				"sr-p2mp," + root + ",16909061,1286": codeNoMapping,
				raw(f.pick("000104ff", "000210ff")):  codeEgress,    // The reserved octet is ignored.
				raw(f.pick("00020400", "00011000")):  codeMalformed, // The family is not the root's.
			} {
				equal(t, "the answer to "+fec, peer.ask("send_echo", fields{"fec": fec, "responder": own}, "echo_reply").ReturnCode, code)
			}
		})
	}
}

func TestOurTailTakesThePeersMulticastEtherType(t *testing.T) {
	t.Parallel()
	// The last 20 bits of the group address are label 500 (RFC 5332 §8).
	for tr, mac := range map[tree][]string{{ipv4, "udp"}: nil, {ipv6, "ach"}: {"--peer-mac", "01:00:5e:80:01:f4"}} {
		inParallel(t, tr.String(), func(t *testing.T) {
			p := newPair(t)
			a := startAgent(t, p.a, config{tails: []string{tr.tail(p.z)}})
			peer := p.startTreePeer(t, "head", tr, p.z, append([]string{"--ether-type", "0x8848", "--bootstrap", "--bootstrap-ms", "1000"}, mac...)...)
			a.holds(awaitKind(a.Agent, "multipoint-tail", 1, upAfter(0)))
			equal(t, "the answer to a ping", peer.ask("send_echo", nil, "echo_reply").ReturnCode, codeEgress)
			peer.do("mute", nil)
			awaitKind(a.Agent, "multipoint-tail", 1, isDown("timeout"))
		})
	}
}

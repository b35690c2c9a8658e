//go:build interop && linux

package interop

import (
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// RFC 9612, with the scapy peer at either end.

// wayBack is an LSP from an egress back to an ingress, as both parties write it.
type wayBack struct{ fec, peer string }

func waysBack(f family, from, to router) (rsvp, tunnel, static, segment wayBack) {
	a, z := from.loopback(f), to.loopback(f)
	rsvp = wayBack{fmt.Sprintf("fec: {rsvp: {sender: %q, endpoint: %q, tunnel-id: 7, lsp-id: 9}}", a, z), fmt.Sprintf("rsvp,%s,7,%s,%[2]s,9", z, a)}
	tunnel = wayBack{rsvp.fec + ", any-lsp: true", fmt.Sprintf("rsvp-tunnel,%s,7,%s,%[2]s", z, a)}
	static = wayBack{
		"fec: {static: {source: {global-id: 1, node-id: 192.0.2.7, tunnel-id: 2}, destination: {global-id: 4, node-id: 192.0.2.8, tunnel-id: 5}, lsp-id: 3}}",
		"static,1,192.0.2.7,2,3,4,192.0.2.8,5",
	}
	segment = wayBack{fmt.Sprintf("fec: {sr-prefix: {prefix: %q, igp: isis}}", to.prefix(f)), "sr," + to.prefix(f) + ",2"}
	return rsvp, tunnel, static, segment
}

func isDirected(s rig.Session) bool { return isUp(s) && s.Reverse.Status == "in-use" }

func TestOurEgressTakesReversePaths(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		inParallel(t, f.String(), func(t *testing.T) {
			p, l := newPair(t), plainLSP(f)
			rsvp, tunnel, static, segment := waysBack(f, p.a, p.z)
			c := config{bindings: []string{l.binding(p.z, p.a, timers)}}
			for i, back := range []wayBack{rsvp, static, segment} {
				c.returns = append(c.returns, fmt.Sprintf("name: r%d, %s, labels: %d, next-hop: %q", i, back.fec, 200+i, p.z.onLink(f)))
			}
			agent, peer := startAgent(t, p.a, c), p.startIngress(t, l, "--reverse-path", tunnel.peer, "--ping-ms", "500")
			peer.awaitUp(1)
			up := agent.await(1, isDirected)
			equal(t, "the reply path", peer.await(0, "echo_reply", func(e event) bool { return e.ReplyPathCode == 3 }).ReplyPath, []string{rsvp.peer})

			for _, step := range []struct{ path, label string }{{static.peer, "201"}, {"empty", ""}, {segment.peer, "202"}, {"none", ""}, {rsvp.peer, "200"}} {
				moved := peer.await(peer.do("reverse_path", fields{"path": step.path}), "return_path", nil)
				equal(t, "the labels after "+step.path, string(moved.Labels), "["+step.label+"]")
			}
			for code, echo := range map[int]fields{
				codeMulticast: {"discriminator": 9, "reverse_path": "mldp," + p.a.loopback(f) + ",01000400000007"},
				codeNotFound:  {"discriminator": 9, "reverse_path": "ldp,203.0.113.1/32"},
				codeMalformed: {"reverse_path": rsvp.peer},
			} {
				equal(t, "the return code", peer.ask("send_echo", echo, "echo_reply").ReturnCode, code)
			}
			equal(t, "the code of a missing reply path", peer.ask("send_echo", fields{"reply_path": "ldp,203.0.113.1/32"}, "echo_reply").ReplyPathCode, 5)
			agent.await(1, isDirected)
			agent.holds(up)
		})
	}
}

func TestOurIngressAsksForReversePaths(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		inParallel(t, f.String(), func(t *testing.T) {
			p, l := newPair(t), plainLSP(f)
			_, tunnel, static, segment := waysBack(f, p.z, p.a)
			asking := func(paths ...wayBack) config {
				var entries []string
				for i, back := range paths {
					entries = append(entries, fmt.Sprintf("preference: %d, %s", i, back.fec))
				}
				return config{
					ingress:  []string{l.ingress(p.a, p.z, timers, "verify-interval: 1", "reverse-path: "+list(entries))},
					bindings: []string{"name: back, labels: 201, " + static.fec},
				}
			}
			peer := p.startEgress(t, l, "--known-path", tunnel.peer+"=none", "--known-path", static.peer+"=201", "--known-path", segment.peer+"=none")
			agent := startAgent(t, p.a, asking(tunnel))
			up := agent.await(1, isDirected)
			equal(t, "the path that is verified", peer.await(0, "echo_request", func(e event) bool { return e.ReplyMode == 5 }).ReplyPath, []string{tunnel.peer})
			for _, paths := range [][]wayBack{nil, {static, segment}} {
				since := peer.now()
				agent.apply(asking(paths...))
				equal(t, "whether the egress routes", len(peer.await(since, "reverse_path", nil).Path) == 0, paths == nil)
			}
			agent.await(1, isDirected)
			agent.holds(up)

			since := peer.do("forget_path", fields{"path": static.peer})
			equal(t, "the next path", peer.await(since, "reverse_path", func(e event) bool { return !e.Stranded }).Path, []string{segment.peer})
			agent.await(1, func(s rig.Session) bool { return isDirected(s) && s.Reverse.Detail != "" })
		})
	}
}

func TestOurIngressReportsAnEgressThatCannotFollow(t *testing.T) {
	t.Parallel()
	for status, c := range map[string]struct {
		options []string
		state   string
	}{
		"not-found": {nil, "down"}, "routed-fallback": {[]string{"--fall-back"}, "up"}, "unsupported": {[]string{"--no-reverse-path"}, "down"},
	} {
		inParallel(t, status, func(t *testing.T) {
			p, l := newPair(t), plainLSP(ipv4)
			p.startEgress(t, l, c.options...)
			agent := startAgent(t, p.a, config{ingress: []string{l.ingress(p.a, p.z, timers, "reverse-path: [{preference: 1, fec: {ldp: 192.0.2.1/32}}]")}})
			agent.await(1, func(s rig.Session) bool {
				return s.State == c.state && s.Reverse.Status == status && s.Reverse.Detail != ""
			})
		})
	}
}

//go:build interop && linux

package interop

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Our heads and tails, against the scapy peer's.

// tree is a multipoint LSP that has label 500 all the way.
type tree struct {
	family family
	// carriage is as the peer names it: udp or ach.
	carriage string
}

var trees = []tree{{ipv4, "udp"}, {ipv4, "ach"}, {ipv6, "udp"}, {ipv6, "ach"}}

func (tr tree) String() string { return fmt.Sprint(tr.family, " ", tr.carriage) }

// fec returns our form and the peer's: mLDP for IPv4, and RSVP for IPv6.
func (tr tree) fec(root router) (ours, theirs string) {
	addr := root.loopback(tr.family)
	if tr.family == ipv4 {
		return fmt.Sprintf("fec: {root: %q, mldp: {lsp-id: 7}}", addr), "mldp," + addr + ",01000400000007"
	}
	return fmt.Sprintf("fec: {root: %q, rsvp: {p2mp-id: 5, tunnel-id: 6, lsp-id: 7}}", addr), "rsvp-p2mp,5,6," + addr + "," + addr + ",7"
}

func (tr tree) head(p *pair, interval int, more ...string) string {
	fec, _ := tr.fec(p.a)
	return join("name: tv", fec, fmt.Sprintf("desired-min-tx-interval: %d000, local-multiplier: %d", interval, multiplier),
		"encapsulation: "+map[string]string{"udp": "ip-udp", "ach": "gach"}[tr.carriage],
		fmt.Sprintf("branch: [{name: z, labels: 500, next-hop: %q}]", p.z.onLink(tr.family)), join(more...))
}

func (tr tree) tail(root router, more ...string) string {
	fec, _ := tr.fec(root)
	return join("name: tv, labels: 500", fec, join(more...))
}

func (p *pair) startTreePeer(t *testing.T, role string, tr tree, root router, options ...string) *scapy {
	t.Helper()
	_, fec := tr.fec(root)
	return p.startScapy(t, role, lsp{family: tr.family}, append([]string{"--labels", "500", "--fec", fec, "--carriage", tr.carriage}, options...))
}

// awaitKind waits until an agent has n sessions of a kind, all of which match.
func awaitKind(a *rig.Agent, kind string, n int, match func(rig.Session) bool) (found []rig.Session) {
	a.Await(func() error {
		found = slices.DeleteFunc(a.Sessions(), func(s rig.Session) bool { return s.Kind != kind })
		if len(found) != n || slices.ContainsFunc(found, func(s rig.Session) bool { return !match(s) }) {
			return fmt.Errorf("the %s sessions are not as awaited: %+v", kind, found)
		}
		return nil
	})
	return found
}

func upAfter(falls int) func(rig.Session) bool {
	return func(s rig.Session) bool { return s.State == "up" && s.DownCount == falls }
}

func TestOurHead(t *testing.T) {
	t.Parallel()
	for _, tr := range trees {
		inParallel(t, tr.String(), func(t *testing.T) {
			p := newPair(t)
			peer := p.startTreePeer(t, "tail", tr, p.a, "--active", "--answer-polls", "--return-labels", map[string]string{"udp": "none", "ach": "700"}[tr.carriage])
			head := func(interval int) config {
				return config{heads: []string{tr.head(p, interval, "entropy-label: 4711, active-tails: true, verify-interval: 2, verify-jitter: 200",
					fmt.Sprintf("tail: [{address: %q, return-label: 700}]", p.z.loopback(tr.family)))}}
			}
			agent := p.a.StartAgent(head(300).String())
			peer.awaitUp(1)
			awaitKind(agent, "multipoint-head", 1, func(s rig.Session) bool { return s.Verification.Result == "verified" })

			since := peer.now()
			rig.Check(t, agent.Apply(head(600).String()))
			peer.await(since, "timers", func(e event) bool { return e.Tx == 600_000 })
			peer.await(since, "poll", nil)

			since = peer.do("deaf", nil)
			equal(t, "the tail's diagnostic", peer.awaitFall(0).Diag, diagExpired)
			peer.await(since, "final", nil)
			awaitKind(agent, "multipoint-client", 1, func(s rig.Session) bool { return s.RemoteAddress == p.z.loopback(tr.family) })
			peer.do("hear", nil)
			peer.awaitUp(1)
			awaitKind(agent, "multipoint-client", 0, nil)

			since = peer.now()
			agent.Stop()
			equal(t, "the head's last diagnostic", peer.awaitFall(since).RemoteDiag, diagAdminDown)
		})
	}
}

func TestOurTail(t *testing.T) {
	t.Parallel()
	for _, tr := range trees {
		inParallel(t, tr.String(), func(t *testing.T) {
			p, back := newPair(t), ""
			if tr.carriage == "ach" {
				back = fmt.Sprintf("return-path: {labels: 700, next-hop: %q}", p.z.onLink(tr.family))
			}
			own := p.a.loopback(tr.family)
			agent := p.a.StartAgent(config{tails: []string{tr.tail(p.z, "active: true", member("source-addr", own), back)}}.String())
			peer := p.startTreePeer(t, "head", tr, p.z, "--bootstrap", "--bootstrap-ms", "1000", "--notifications", "--rx-ms", "1000",
				"--no-answer", "--tail-address", own, "--entropy-label", "4711")
			awaitKind(agent, "multipoint-tail", 1, upAfter(0))
			reply := peer.ask("send_echo", fields{"responder": own, "jitter_ms": 100, "timeout_ms": 30_000}, "echo_reply")
			equal(t, "the verification", reply.ReturnCode, codeEgress)
			peer.await(peer.do("poll", nil), "poll_reply", nil)

			peer.do("timers", fields{"tx_ms": 400})
			awaitKind(agent, "multipoint-tail", 1, func(s rig.Session) bool { return s.Timers.Detection == multiplier*400_000 })
			for reason, damage := range map[string]fields{
				"bad-source-address-tlv": {"carriage": "ach", "state": "down", "source_tlv": 0},
				"bad-multipoint":         {"state": "down", "your_discriminator": 9},
				"multipoint-init":        {"state": "init"},
			} {
				peer.do("send_bfd", damage)
				agent.Await(func() error {
					if agent.ShowAgent().Dropped(reason) != 1 {
						return fmt.Errorf("no drop is counted as %s", reason)
					}
					return nil
				})
			}
			awaitKind(agent, "multipoint-tail", 1, upAfter(0))

			// The peer checks the notifications' fields and pace.
			since := peer.do("mute", nil)
			peer.await(since, "notification", func(event) bool { return len(peer.all(since, "notification")) >= 5 })
			peer.do("answer", fields{"on": true})
			awaitKind(agent, "multipoint-tail", 1, func(s rig.Session) bool { return s.Reason == "timeout" && s.Multipoint.Notification == "acknowledged" })
			peer.do("unmute", nil)
			awaitKind(agent, "multipoint-tail", 1, upAfter(1))
			peer.do("shutdown", nil)
			awaitKind(agent, "multipoint-tail", 1, func(s rig.Session) bool { return s.Reason == "peer-admin-down" })
		})
	}
}

// The attribute crosses BIRD, which reflects it without knowing what it is.
func TestBootstrapByBGP(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p, tr, reflector := newPair(t), trees[0], rig.NewNode(t, "reflector")
	conf := "log stderr all;\nrouter id 192.0.2.9;\nprotocol device {}\n"
	speaker := map[router]string{}
	for _, r := range []router{p.a, p.z} {
		net := fmt.Sprintf("198.18.%d.", r.number)
		rig.Connect(r.Node, "uplink", reflector, "to-"+r.Name)
		r.AddAddress("uplink", net+"1/24")
		reflector.AddAddress("to-"+r.Name, net+"2/24")
		conf += fmt.Sprintf("protocol bgp { local %s2 as 65001; neighbor %[1]s1 as 65001; rr client; passive; ipv4 { import all; export all; }; }\n", net)
		speaker[r] = fmt.Sprintf("as: 65001, router-id: %s, neighbors: [{address: %s2}]", r.loopback(ipv4), net)
	}
	reflector.Start(reflector.Command(rig.Tool(t, "bird", "bird2"), "-f", "-c", reflector.WriteFile("bird.conf", conf), "-s", "bird.ctl"))

	const byBGP = "bootstrap: bgp, bgp-prefix: 192.0.2.1/32"
	tail := p.z.StartAgent(config{bgp: speaker[p.z], tails: []string{tr.tail(p.a, byBGP)}}.String())
	head := p.a.StartAgent(config{bgp: speaker[p.a], heads: []string{tr.head(p, 300, byBGP, "discriminator: 77")}}.String())
	learnt := awaitKind(tail, "multipoint-tail", 1, upAfter(0))[0]
	equal(t, "the head as the tail knows it", fmt.Sprint(learnt.RemoteAddress, " ", learnt.RemoteDiscriminator), "192.0.2.1 77")
	equal(t, "echo requests at the tail", tail.ShowAgent().Judged(codeEgress), 0)

	// The head goes on sending, and only its route is withdrawn.
	rig.Check(t, head.Apply(config{bgp: speaker[p.a], heads: []string{tr.head(p, 300, "bootstrap: static, discriminator: 77")}}.String()))
	awaitKind(tail, "multipoint-tail", 0, nil)
	if log := tail.Output(); strings.Contains(log, "session down") {
		t.Errorf("the tail raised a fault:\n%s", log)
	}
}

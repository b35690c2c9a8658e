//go:build interop && linux

package interop

import (
	"fmt"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Our head, watching a receiver that the scapy peer plays as another vendor's.

// checkTailStaysDown watches the head's record of its one tail for so many of the head's packets.
func checkTailStaysDown(t *testing.T, a agent, packets int) {
	t.Helper()
	was := awaitKind(a.Agent, "multipoint-client", 1, func(s rig.Session) bool { return s.State == "down" })[0]
	enough := 0
	a.Await(func() (waiting error) {
		for _, s := range a.Sessions() {
			switch {
			case s.Kind == "multipoint-client" && (s.State != "down" || s.DownCount != was.DownCount):
				t.Fatalf("the tail has been up over a broken tree:\nwas %+v\nis  %+v", was, s)
			case s.Kind == "multipoint-head":
				if enough == 0 {
					enough = s.Counters.Sent + packets
				}
				if s.Counters.Sent < enough {
					waiting = fmt.Errorf("the head has sent too few packets: %+v", s)
				}
			}
		}
		return waiting
	})
}

func TestRFC8563_AVendorsReceiverIsUpWhileItAnswers(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for _, c := range []struct {
		answers  string
		family   family
		path     packetPath
		interval int
		// by is how the head should say that it hears from the tail.
		by string
	}{
		{"polls", ipv4, "kernel", 300, "bfd"},
		{"polls", ipv6, "sockets", 300, "bfd"},
		{"ping", ipv4, "sockets", 300, "lsp-ping"},
		{"ping", ipv6, "kernel", 300, "lsp-ping"},
		// This one gets a unicast Poll before it has missed the tree, and answers Up.
		{"both", ipv4, "kernel", 1000, "bfd"},
	} {
		inParallel(t, fmt.Sprint(c.answers, " ", c.family), func(t *testing.T) {
			p, tr := newPair(t), tree{c.family, "udp"}
			p.fixNeighbours()
			_, fec := tr.fec(p.a)
			peer := p.startScapy(t, "receiver", lsp{family: c.family}, []string{"--labels", "500", "--fec", fec, "--answers", c.answers})
			a := c.path.start(t, p.a, config{heads: []string{tr.head(p, c.interval, "active-tails: true, tail-timeout: 5",
				member("source-addr", p.a.loopback(c.family)), fmt.Sprintf("tail: [{address: %q}]", p.z.loopback(c.family)))}})
			awaitTail := func(match condition) { awaitKind(a.Agent, "multipoint-client", 1, match) }
			awaitTail(func(s rig.Session) bool { return upAfter(0)(s) && s.Multipoint.Answers == c.by })

			// Only the way back is cut, so the tail hears how the head asks again.
			since := peer.now()
			heal := p.wires[0].CutToA()
			awaitTail(isDown("timeout"))
			if c.answers == "ping" {
				peer.await(since, "echo_request", func(e event) bool { return e.Responder == p.z.loopback(c.family) || e.Jitter > 0 })
			} else {
				peer.await(since, "poll", func(e event) bool { return e.Multipoint == 0 })
			}
			heal()
			awaitTail(upAfter(1))
			if slices.ContainsFunc(peer.all(0, "state"), func(e event) bool { return e.State == "down" }) {
				t.Errorf("the head took down a tail that heard the tree: %v", peer.all(0, "state"))
			}

			// Only the tree is cut, so unicast Polls are still answered.
			peer.do("deaf", nil)
			checkTailStaysDown(t, a, 5000/c.interval)
			peer.do("hear", nil)
			awaitTail(upAfter(2))
		})
	}
}

//go:build interop && linux

package interop

import (
	"testing"
)

// Sequence numbers (RFC 9978) and padding (RFC 9764), against the scapy peer. The
// peer itself checks the NULL section of every packet.

// losesJust has the peer skip numbers, and waits until the agent has lost just as
// many as it has skipped in all. Any earlier miscount keeps the two apart.
func (r *lspRun) losesJust(skip int) {
	r.agent.t.Helper()
	r.peer.do("skip", fields{"count": skip})
	want := r.peer.tally().Skipped
	r.agent.t.Logf("the peer has skipped %d", want)
	r.agent.awaitLost(want)
}

// RFC 9978 §5, §6.2
func TestLostPacketsAreThoseThatThePeerSkipped(t *testing.T) {
	t.Parallel()
	for _, e := range []end{ingressEnd(ipv4), egressEnd(ipv6), pseudowireEnd(samples[0]), tailEnd(tree{ipv4, "ach"})} {
		inParallel(t, e.name, func(t *testing.T) {
			r := e.start(t, byNull, "--null-auth", "--sequence", "1000000")
			r.losesJust(3)

			t.Log("a late packet is not lost")
			r.peer.do("swap", nil)
			r.losesJust(5)

			t.Log("a repeated one makes up for none")
			r.peer.do("repeat", nil)
			r.losesJust(7)

			t.Log("a gap that keys would refuse is counted, and ends nothing")
			r.losesJust(1000)
			r.holds()

			t.Log("the peer restarts with an earlier number, and a gap spans the wrap")
			const gap = 4
			before := r.peer.tally().Skipped
			r.peer.do("skip", fields{"at": uint32(1<<32 - 2), "count": gap})
			r.peer.do("restart", fields{"sequence": uint32(1<<32 - 10)})
			r.awaitUpAfter(1)
			r.peer.awaitTally("the gap", func(c tally) bool { return c.Skipped == before+gap })
			r.losesJust(11)

			t.Log("it restarts with a later one")
			r.peer.do("restart", fields{"sequence": 1 << 30})
			r.awaitUpAfter(2)
			r.losesJust(13)
		})
	}
}

// RFC 9978 §5
func TestThePeerMissesNoneOfOurNumbers(t *testing.T) {
	t.Parallel()
	for _, e := range []end{ingressEnd(ipv6), egressEnd(ipv4), pseudowireEnd(samples[1]), headEnd(tree{ipv6, "ach"})} {
		inParallel(t, e.name, func(t *testing.T) {
			r := e.start(t, byNull, "--null-auth")
			if e.receives { // A Final has a number too.
				r.peer.await(r.peer.do("timers", fields{"tx_ms": 110}), "poll_done", func(e event) bool { return e.Tx == 110_000 })
			}
			enough := r.peer.tally().Numbered + 5
			// Packets that leave from two processors may pass each other, which only a later look shows.
			got := r.peer.awaitTally("no number missed", func(c tally) bool { return c.Numbered >= enough && c.Missed == 0 })
			equal(t, "repeated numbers", got.Repeated, 0)
		})
	}
}

// RFC 9764 §3
func TestPaddingBothWays(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		end
		numbered bool
	}{
		{ingressEnd(ipv4), false}, {egressEnd(ipv4), true},
		{pseudowireEnd(samples[4]), false}, {headEnd(tree{ipv4, "udp"}), true}, {tailEnd(tree{ipv6, "ach"}), true},
	} {
		inParallel(t, c.name, func(t *testing.T) {
			var ours string
			options := []string{"--pdu-size", "1399"}
			if c.numbered {
				ours, options = byNull, append(options, "--null-auth")
			}
			if !c.sends {
				c.start(t, ours, options...).holds()
				return
			}
			r := c.start(t, join(ours, "pdu-size: 1201"), options...)
			r.holds()
			equal(t, "the size", r.peer.tally().PayloadSize, 1201)

			r.agent.apply(r.config(ours, "pdu-size: 1400"))
			r.peer.awaitTally("the new size", func(c tally) bool { return c.PayloadSize == 1400 })
			r.holds()
			got := r.peer.tally()
			equal(t, "whether all padding was zero", got.PaddingZero, true)
			equal(t, "whether all had Don't Fragment", got.DontFragment, c.family == ipv4)
		})
	}
}

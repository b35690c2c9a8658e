//go:build interop && linux

package interop

import (
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// lspRun is an LSP with the agent at one end and the scapy peer at the other.
type lspRun struct {
	*pair
	agent agent
	peer  *scapy
	// config returns the agent's config, with the members given for its end.
	config func(members ...string) config
	// up is the agent's session when it had come Up.
	up []rig.Session
}

// asIngress starts the agent as the ingress, and waits for both ends to be Up.
func asIngress(t *testing.T, l lsp, peerOptions ...string) *lspRun {
	t.Helper()
	p := newPair(t)
	r := &lspRun{pair: p, peer: p.startEgress(t, l, peerOptions...), config: func(members ...string) config {
		return config{ingress: []string{l.ingress(p.a, p.z, members...)}}
	}}
	r.agent = startAgent(t, p.a, r.config(timers))
	r.awaitUp(t)
	return r
}

// asEgress starts the agent as the egress, and waits for both ends to be Up.
func asEgress(t *testing.T, l lsp, peerOptions ...string) *lspRun {
	t.Helper()
	p := newPair(t)
	r := &lspRun{pair: p, config: func(members ...string) config {
		return config{bindings: []string{l.binding(p.z, p.a, members...)}}
	}}
	r.agent = startAgent(t, p.a, r.config(timers))
	r.peer = p.startIngress(t, l, peerOptions...)
	r.awaitUp(t)
	return r
}

// awaitUp waits until each end has one session, Up with the other's.
func (r *lspRun) awaitUp(t *testing.T) {
	t.Helper()
	r.up = r.agent.await(1, isUp)
	ours, theirs := r.up[0], r.peer.awaitUp(1)[0]
	equal(t, "our discriminator at the peer", theirs.RemoteDiscriminator, ours.LocalDiscriminator)
	equal(t, "the peer's discriminator with us", ours.RemoteDiscriminator, theirs.LocalDiscriminator)
}

func (r *lspRun) holds() {
	r.agent.t.Helper()
	r.agent.holds(r.up)
}

// atEitherEnd runs a test with the agent as the ingress and as the egress, in
// both families.
func atEitherEnd(t *testing.T, test func(*testing.T, *lspRun, family)) {
	t.Parallel()
	for role, start := range map[string]func(*testing.T, lsp, ...string) *lspRun{"ingress": asIngress, "egress": asEgress} {
		for _, f := range families {
			inParallel(t, fmt.Sprint(role, "/", f), func(t *testing.T) { test(t, start(t, plainLSP(f)), f) })
		}
	}
}

func TestLSPTimersChangeWithoutAFlap(t *testing.T) {
	atEitherEnd(t, func(_ *testing.T, r *lspRun, _ family) {
		// The new interval is longer than the old detection time, so taking
		// it up before the peer's Final would end the session.
		since := r.peer.now()
		r.agent.apply(r.config("local-multiplier: 4, desired-min-tx-interval: 2500000, required-min-rx-interval: 400000"))
		r.peer.awaitTimers(since, 2500, 400, 4)
		r.agent.await(1, hasTimers(2500, multiplier*400))
		r.holds()

		since = r.peer.now()
		r.agent.apply(r.config(timers))
		r.peer.awaitTimers(since, 300, 300, multiplier)
		since = r.peer.do("timers", fields{"tx_ms": 350, "rx_ms": 500, "multiplier": 6})
		r.peer.await(since, "poll_done", func(e event) bool { return e.Tx == 350_000 })
		r.agent.await(1, hasTimers(500, 6*350))
		r.holds()
	})
}

func TestLSPFailsAndRecovers(t *testing.T) {
	atEitherEnd(t, func(t *testing.T, r *lspRun, _ family) {
		t.Log("only the peer's packets are lost, so we must tell it")
		since := r.peer.do("mute", nil)
		fall := r.peer.awaitFall(since)
		equal(t, "the peer's diagnostic and ours", []int{fall.Diag, fall.RemoteDiag}, []int{diagNeighborDown, diagExpired})
		r.agent.await(1, isDown("timeout"))
		r.peer.do("unmute", nil)
		r.awaitUp(t)
		equal(t, "the down-count", r.up[0].DownCount, 1)

		t.Log("the link fails both ways")
		since = r.peer.now()
		r.cut()
		equal(t, "the peer's diagnostic", r.peer.awaitFall(since).Diag, diagExpired)
		r.agent.await(1, isDown("timeout", "cannot-send"))
		r.heal()
		r.awaitUp(t)
		equal(t, "the down-count", r.up[0].DownCount, 2)
		r.holds()
	})
}

// Each packet says Down, so it would end the session if it were believed.
func TestBadBFDPacketsAreCountedAndMoveNothing(t *testing.T) {
	atEitherEnd(t, func(t *testing.T, r *lspRun, f family) {
		// As an agent starts, the answer to its first request may come before its loop has the session.
		ours, before := r.up[0], r.agent.ShowAgent()
		want := make(map[string]int)
		for _, c := range []struct {
			reason string
			fields fields
		}{
			{"bad-version", fields{"version": 0}},
			{"bad-version", fields{"version": 2}},
			{"bad-length", fields{"length": 23}},
			{"truncated", fields{"length": 25}},
			{"bad-length", fields{"auth": 1}},
			{"truncated", fields{"truncate": 23}},
			{"truncated", fields{"truncate": 0}},
			{"zero-multiplier", fields{"multiplier": 0}},
			{"bad-multipoint", fields{"multipoint": 1}},
			{"zero-my-discriminator", fields{"my_discriminator": 0}},
			{"zero-your-discriminator", fields{"your_discriminator": 0, "state": "up"}},
			{"no-session", fields{"your_discriminator": 0}},
			{"no-session", fields{"your_discriminator": other(ours.LocalDiscriminator)}},
			{"auth-unexpected", fields{"auth": 1, "length": 28, "append": "01040178"}},
			// RFC 5884 §7
			{"peer-changed", fields{"my_discriminator": other(ours.RemoteDiscriminator)}},
			{"peer-changed", fields{"source": r.z.onLink(f)}},
		} {
			if c.fields["state"] == nil {
				c.fields["state"] = "down"
			}
			r.peer.do("send_bfd", c.fields)
			want[c.reason]++
		}
		r.holds()
		state, got := r.agent.ShowAgent(), make(map[string]int)
		for reason := range want {
			got[reason] = state.Dropped(reason) - before.Dropped(reason)
		}
		equal(t, "the drops", got, want)

		t.Log("the same packet with nothing wrong is believed")
		r.peer.do("send_bfd", fields{"state": "down"})
		r.agent.await(1, func(s rig.Session) bool { return s.DownCount == 1 })
	})
}

// other returns a different discriminator, which is not zero either.
func other(discriminator uint32) uint32 { return discriminator%1000 + 1 }

//go:build interop && linux

package interop

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// leave ends an agent as an upgrade does.
func (a agent) leave() {
	a.t.Helper()
	a.Signal(syscall.SIGUSR2)
	equal(a.t, "the agent's exit code", a.Wait(), 0)
}

// identities are what a peer knows sessions by.
func identities(sessions []rig.Session) map[string]string {
	known := map[string]string{}
	for _, s := range sessions {
		known[s.Node+" "+s.Kind+" "+s.Name] = fmt.Sprint(s.LocalDiscriminator, s.RemoteDiscriminator, s.SourcePort, s.DownCount)
	}
	return known
}

func TestKernelSessionsAreAdoptedAfterARestart(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	s := newSite(t, longLease)
	restart := func(path condition, flags ...string) {
		t.Helper()
		earlier := findFootprint(t, s.a)
		s.agent.Restart(flags...)
		equal(t, "the sessions", identities(s.agent.await(siteSessions, path)), identities(s.atAgent))
		earlier.awaitGone(t)
		s.unnoticed(multiplier + 1)
	}

	t.Log("on request, and for longer than a detection time")
	s.agent.leave()
	s.unnoticed(multiplier + 1)
	restart(upInKernel)

	t.Log("after a crash")
	s.agent.Kill()
	restart(upInKernel)

	t.Log("onto sockets")
	s.agent.leave()
	restart(upOnSockets("set to use sockets"), "--packet-path", "sockets")
}

func TestKernelRemainsAreRemovedAfterTheLease(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	z, a := startWitness(t, p.z, everyKind(p.z, p.a, ipv4)), startInKernel(t, p.a, everyKind(p.a, p.z, ipv4), "2s")
	before := a.await(kinds, upInKernel)
	z.await(kinds, settled)
	remains := findFootprint(t, p.a)
	a.Kill()
	z.awaitAll(heardNothing)

	// With no peer to hear, only an adopted session could be up.
	p.cut()
	a.Restart()
	for _, s := range a.await(kinds-1, func(s rig.Session) bool { return s.State == "down" }) {
		if s.DownCount > 0 || slices.ContainsFunc(before, func(was rig.Session) bool { return was.LocalDiscriminator == s.LocalDiscriminator }) {
			t.Errorf("the session was adopted: %+v", s)
		}
	}
	remains.awaitGone(t)
	p.heal()
	a.await(kinds, upInKernel)
}

func TestKernelSessionsFollowAConfigThatChangedMeanwhile(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	atZ := everyKind(p.z, p.a, ipv4)
	atZ.singleHop = append(atZ.singleHop, singleHop("eth0", p.a.onLink(ipv6)))
	c := everyKind(p.a, p.z, ipv4)
	z, a := startWitness(t, p.z, atZ), startInKernel(t, p.a, c, longLease)
	a.await(kinds, func(s rig.Session) bool { return settled(s) && upInKernel(s) })
	added := func(s rig.Session) bool { return s.RemoteAddress == p.a.onLink(ipv6) }
	removed := func(s rig.Session) bool { return s.Kind == "ip-multihop" }
	kept := slices.DeleteFunc(z.await(kinds+1, func(s rig.Session) bool { return added(s) || settled(s) }),
		func(s rig.Session) bool { return added(s) || removed(s) })
	a.leave()

	// A start that fails leaves the sessions to the next.
	_, err := p.a.Run(p.a.Command(rig.Binary(t), "agent", "--name", "a", "--state-dir", a.StateDir, "--listen", "127.0.0.1:9339", "--insecure",
		"--config", p.a.WriteFile("bad.yaml", "nonsense: 1")))
	refusal(t, err, "nonsense")

	// The LSP's new interval is longer than its old detection time, so it takes a Poll.
	c.multihop, c.singleHop = nil, append(c.singleHop, singleHop("eth0", p.z.onLink(ipv6)))
	c.ingress = []string{plainLSP(ipv4).ingress(p.a, p.z, "local-multiplier: 3, desired-min-tx-interval: 2100000, required-min-rx-interval: 300000")}
	a.Restart("--config", p.a.WriteFile("changed.yaml", c.String()))
	z.await(kinds+1, func(s rig.Session) bool {
		return isUp(s) != removed(s) && (s.Kind != "lsp-egress" || s.Timers.Detection == 3*2_100_000)
	})
	a.await(kinds, upInKernel)
	z.holdsFor(2, kept)
}

//go:build interop && linux

package interop

import (
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// packetPath is a value of --packet-path.
type packetPath string

// onBothPaths runs a subtest for each packet path, in parallel.
func onBothPaths(t *testing.T, test func(*testing.T, packetPath)) {
	for _, path := range []packetPath{"kernel", "sockets"} {
		inParallel(t, string(path), func(t *testing.T) { test(t, path) })
	}
}

func (path packetPath) start(t *testing.T, r router, c config) agent {
	t.Helper()
	return agent{r.StartAgent(c.String(), "--packet-path", string(path), "--lease", longLease), t}
}

// carries is true of a session that has settled on this path.
func (path packetPath) carries(s rig.Session) bool {
	return settled(s) && s.PacketPath == string(path)
}

func lspOfFamily(f family) lsp {
	return lsp{name: f.String(), family: f, labels: []string{f.pick("104", "106")}}
}

// dualStack is everyKind in both families at once.
func dualStack(near, far router) (c config) {
	for _, f := range families {
		c.singleHop = append(c.singleHop, singleHop("eth0", far.onLink(f)))
		c.multihop = append(c.multihop, multihop(near.loopback(f), far.loopback(f)))
		c.ingress = append(c.ingress, lspOfFamily(f).ingress(near, far, timers))
		c.bindings = append(c.bindings, lspOfFamily(f).binding(far, near, timers))
	}
	return c
}

const dualStackSessions = 2 * kinds

// startDualStack returns once the agent at a has all its sessions on the path, with a witness at z.
func (path packetPath) startDualStack(t *testing.T, p *pair) (a, z agent) {
	t.Helper()
	z = startWitness(t, p.z, dualStack(p.z, p.a))
	a = path.start(t, p.a, dualStack(p.a, p.z))
	z.await(dualStackSessions, settled)
	a.await(dualStackSessions, path.carries)
	return a, z
}

// fixNeighbours makes the entries for eth0 permanent, so that no session depends on ARP or neighbour discovery.
func (p *pair) fixNeighbours() {
	for near, far := range map[router]router{p.a: p.z, p.z: p.a} {
		_, mac := far.Interface("eth0")
		for _, f := range families {
			near.Script("ip neighbour replace %s lladdr %v dev eth0", far.onLink(f), mac)
		}
	}
}

// cannotSend takes Init too, which a session is in while it still hears its peer.
func cannotSend(s rig.Session) bool { return s.State != "up" && s.Reason == "cannot-send" }

// awaitLasting waits until n sessions have met a condition, with no change of state, for
// more packets than make up a detection time.
func (a agent) awaitLasting(n int, c condition) {
	a.t.Helper()
	first := map[uint32]rig.Session{}
	a.Await(func() (waiting error) {
		sessions := a.Sessions()
		if len(sessions) != n {
			return fmt.Errorf("there are %d sessions, not %d: %+v", len(sessions), n, sessions)
		}
		for _, s := range sessions {
			was, seen := first[s.LocalDiscriminator]
			if !seen || !c(s) || s.LastChange != was.LastChange {
				was = s
				first[s.LocalDiscriminator] = s
			}
			if s.Counters.Received < was.Counters.Received+2*multiplier {
				waiting = fmt.Errorf("the session is still %+v", s)
			}
		}
		return waiting
	})
}

// awaitPackets waits until each of the counters has grown by so many packets.
func awaitPackets(t *testing.T, tally *rig.Tally, more int, counters ...string) {
	t.Helper()
	before := tally.Read()
	rig.Eventually(t, func() error {
		now := tally.Read()
		for _, name := range counters {
			if now[name] < before[name]+more {
				return fmt.Errorf("want %d more packets of %v: the counts were %v, and are %v", more, counters, before, now)
			}
		}
		return nil
	})
}

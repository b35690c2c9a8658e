//go:build interop && linux

package interop

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// peerView is a session as FRR or BIRD sees it, with its timers in milliseconds.
type peerView struct {
	state         string
	tx, detection int
}

type viewer interface{ sessions() []peerView }

// ipPeer is the far end of the sessions in testdata/standard.*.
type ipPeer interface {
	viewer
	retime(tx, rx int)
}

// standardSessions are single-hop for IPv4, IPv6 and link-local addresses, and
// multihop for both families.
const standardSessions = 5

func standardFRR(t *testing.T, z router) ipPeer {
	return startFRR(t, z.Node,
		"198.51.100.1 interface eth0",
		"2001:db8:100::1 local-address 2001:db8:100::2 interface eth0",
		"fe80::1 local-address fe80::2 interface eth0",
		"192.0.2.1 multihop local-address 192.0.2.2",
		"2001:db8::1 multihop local-address 2001:db8::2")
}

type retimableBIRD struct{ *bird }

func standardBIRD(t *testing.T, z router) ipPeer {
	return retimableBIRD{startBIRD(t, z.Node, standardNeighbours(300, 300))}
}

func (b retimableBIRD) retime(tx, rx int) { b.configure(standardNeighbours(tx, rx)) }

func standardNeighbours(tx, rx int) string {
	return fmt.Sprintf(`
		interface "eth0" { %[1]s };
		multihop { %[1]s };
		neighbor 198.51.100.1 dev "eth0";
		neighbor 2001:db8:100::1 dev "eth0" local 2001:db8:100::2;
		neighbor fe80::1 dev "eth0" local fe80::2;
		neighbor 192.0.2.1 local 192.0.2.2 multihop;
		neighbor 2001:db8::1 local 2001:db8::2 multihop;
	`, birdTimers(tx, rx))
}

// awaitPeer waits until the peer has n sessions in the state wanted, and with
// its timers if it has any.
func awaitPeer(t *testing.T, peer viewer, n int, want peerView) {
	t.Helper()
	differs := func(v peerView) bool { return v.state != want.state || want.tx != 0 && v != want }
	rig.Eventually(t, func() error {
		if views := peer.sessions(); len(views) != n || slices.ContainsFunc(views, differs) {
			return fmt.Errorf("the peer has %+v, not %d of %+v", views, n, want)
		}
		return nil
	})
}

// withLeaf sets every leaf of a name, in JSON or YAML.
func withLeaf(config, leaf string, value int) string {
	return regexp.MustCompile(`(`+leaf+`"?: )\d+`).ReplaceAllString(config, fmt.Sprintf("${1}%d", value))
}

func TestStandardConfigAgainstRoutingDaemons(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, router) ipPeer{"FRR": standardFRR, "BIRD": standardBIRD} {
		for _, file := range []string{"standard.json", "standard.yaml"} {
			inParallel(t, name+"/"+file, func(t *testing.T) {
				p := newTriangle(t)
				testIPSessions(t, p, start(t, p.z), readFile(t, "testdata/"+file))
			})
		}
	}
}

func testIPSessions(t *testing.T, p *pair, peer ipPeer, text string) {
	const n = standardSessions
	a := startAgentWith(t, p.a, text)
	up := a.await(n, isUp)
	a.await(n, hasTimers(300, multiplier*400))
	awaitPeer(t, peer, n, peerView{"up", 400, multiplier * 300})

	t.Log("we change our timers, and then the peer changes its own")
	text = withLeaf(withLeaf(text, "desired-min-tx-interval", 500_000), "required-min-rx-interval", 300_000)
	a.applyText(text)
	a.await(n, hasTimers(500, multiplier*300))
	awaitPeer(t, peer, n, peerView{"up", 300, multiplier * 500})
	peer.retime(350, 600)
	a.await(n, hasTimers(600, multiplier*350))
	awaitPeer(t, peer, n, peerView{"up", 350, multiplier * 600})
	a.holds(up)

	t.Log("the links fail silently, and recover")
	p.cut()
	for _, s := range a.await(n, isDown("timeout", "cannot-send")) {
		equal(t, "the diagnostic of "+s.Name, s.Diagnostic, "control-expiry")
	}
	awaitPeer(t, peer, n, peerView{state: "down"})
	p.heal()
	for _, s := range a.await(n, isUp) {
		equal(t, "the down-count of "+s.Name, s.DownCount, 1)
	}

	// The peer's detection time now outlasts the test's patience, so only being
	// told can take it down.
	t.Log("we stop cleanly")
	a.applyText(withLeaf(text, "local-multiplier", 255))
	awaitPeer(t, peer, n, peerView{"up", 350, 255 * 600})
	a.stop()
	awaitPeer(t, peer, n, peerView{state: "down"})
}

func TestAgentSharesARouterWithBFDD(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	var daemons []*frr
	// The daemons have sessions between addresses of their own, on the same link.
	daemon := func(near, far router) {
		v4, v6 := "198.51.100.1%d", "2001:db8:100::1%d"
		near.AddAddress("eth0", fmt.Sprintf(v4+"/24", near.number), fmt.Sprintf(v6+"/64", near.number))
		var peers []string
		for _, addr := range []string{v4, v6} {
			peer := fmt.Sprintf(addr+" local-address "+addr, far.number, near.number)
			peers = append(peers, peer+" interface eth0", peer+" multihop")
		}
		daemons = append(daemons, startFRR(t, near.Node, peers...))
		rig.Eventually(t, func() error { return holdsBFDPorts(t, near) })
	}
	ours := func(near, far router) agent {
		c := config{egress: ownPrefixes}
		for _, f := range families {
			c.singleHop = append(c.singleHop, singleHop("eth0", far.onLink(f), member("source-addr", near.onLink(f))))
			c.multihop = append(c.multihop, multihop(near.loopback(f), far.loopback(f)))
			c.ingress = append(c.ingress, lsp{name: f.String(), family: f}.ingress(near, far, timers))
		}
		return startAgent(t, near, c)
	}

	// It must not matter which of the two starts first.
	daemon(p.a, p.z)
	a, z := ours(p.a, p.z), ours(p.z, p.a)
	daemon(p.z, p.a)

	atA, atZ := a.await(8, isUp), z.await(8, isUp)
	for _, d := range daemons {
		awaitPeer(t, d, 4, peerView{"up", 300, multiplier * 300})
	}
	a.holds(atA)
	z.holds(atZ)
	for _, d := range daemons {
		equal(t, "how often bfdd's sessions fell", d.falls(), 0)
	}
}

func holdsBFDPorts(t *testing.T, r router) error {
	out, err := r.Run(r.Command(rig.Tool(t, "ss", "iproute2"), "--udp", "--listening", "--numeric", "--processes"))
	rig.Check(t, err)
	for _, socket := range []string{"0.0.0.0:3784", "0.0.0.0:4784", "[::]:3784", "[::]:4784"} {
		if !slices.ContainsFunc(strings.Split(out, "\n"), func(line string) bool {
			return strings.Contains(line, socket) && strings.Contains(line, `"bfdd"`)
		}) {
			return fmt.Errorf("bfdd does not hold %s:\n%s", socket, out)
		}
	}
	return nil
}

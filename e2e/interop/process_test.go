//go:build interop && linux

package interop

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// everyKind gives an agent a session of each kind with the far router.
func everyKind(near, far router, f family) config {
	l := plainLSP(f)
	return config{
		singleHop: []string{singleHop("eth0", far.onLink(f))},
		multihop:  []string{multihop(near.loopback(f), far.loopback(f))},
		ingress:   []string{l.ingress(near, far, timers)},
		bindings:  []string{l.binding(far, near, timers)},
	}
}

const kinds = 4

func TestARestartRunsFromTheStoredConfig(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	a, z := startAgent(t, p.a, config{}), startAgent(t, p.z, everyKind(p.z, p.a, ipv6))
	a.apply(everyKind(p.a, p.z, ipv6))
	a.await(kinds, isUp)
	before := a.ShowAgent()

	t.Log("after a crash, with no file")
	a.Kill()
	a.Restart()
	a.await(kinds, isUp)

	t.Log("after a clean stop, with the file that the commit superseded")
	a.stop()
	z.Await(func() error {
		if s := z.Sessions()[0]; s.Reason != "peer-admin-down" {
			return fmt.Errorf("the peer was not told: %+v", s)
		}
		return nil
	})
	a.RestartWithFile()
	a.await(kinds, isUp)
	after := a.ShowAgent()
	equal(t, "the config revision", after.ConfigRevision, before.ConfigRevision)
	if after.BootID == before.BootID {
		t.Errorf("the boot id is still %q", after.BootID)
	}

	shown := make(map[string]string)
	for _, s := range a.ShowSessions() {
		shown[s.Node+" "+s.Kind] = s.State
	}
	equal(t, "what show sessions prints", shown, map[string]string{
		"a ip-single-hop": "up", "a ip-multihop": "up", "a lsp-ingress": "up", "a lsp-egress": "up",
	})
}

// refusedInOneLine checks that an agent ended by itself, with one line of error.
func refusedInOneLine(t *testing.T, err error, words ...string) {
	t.Helper()
	exit, ok := errors.AsType[*rig.ExitError](err)
	if !ok || exit.Code <= 0 || strings.Count(exit.Stderr, "\n") != 1 {
		t.Fatalf("want a failure with one line, got: %v", err)
	}
	refusal(t, errors.New(exit.Stderr), words...)
}

func TestMissingPrivilegesGiveOneLine(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	const nobody = 65534
	n := rig.NewNode(t, "a")
	// The binary may lie where that user cannot go. Another process copies it,
	// since a file that this one has open for writing cannot be run.
	binary := filepath.Join(n.Dir, "pathpulse")
	rig.Check(t, execute("install", "-m", "755", rig.Binary(t), binary))
	rig.Check(t, os.Chown(n.Dir, nobody, nobody))
	cmd := n.Command(binary, "agent", "--name", "a", "--state-dir", "state", "--listen", "127.0.0.1:9339", "--insecure")
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	_, err := n.Run(cmd)
	refusedInOneLine(t, err, "CAP_NET_RAW", "CAP_NET_ADMIN", "setcap", binary)
}

func TestInsecureIsRefusedOffLoopback(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	a := newPair(t).a
	for _, addr := range []string{"198.51.100.1:9339", "[2001:db8::1]:9339", "0.0.0.0:9339", ":9339"} {
		_, err := a.Run(a.Command(rig.Binary(t), "agent", "--name", "a", "--state-dir", "state", "--listen", addr, "--insecure"))
		refusedInOneLine(t, err, "insecure", "loopback", addr)
	}
}

func TestTwoLinksWithOneLinkLocalNextHop(t *testing.T) {
	t.Parallel()
	p := newPair(t) // Its own link carries the egress's packets back.
	lspOver := func(iface string) string {
		return join(member("name", iface), member("interface", iface), `next-hop: "fe80::1", labels: implicit-null`, timers,
			plainLSP(ipv6).fec(p.z, p.a), member("source-addr", p.z.loopback(ipv6)))
	}
	wires, atA, atZ := make(map[string]*rig.Wire), config{egress: ownPrefixes}, config{}
	for _, iface := range []string{"left", "right"} {
		wires[iface] = rig.NewWire(p.a.Node, iface, p.z.Node, iface)
		p.a.AddAddress(iface, "fe80::1/64")
		p.z.AddAddress(iface, "fe80::2/64")
		atA.singleHop = append(atA.singleHop, singleHop(iface, "fe80::2", `source-addr: "fe80::1"`))
		atZ.singleHop = append(atZ.singleHop, singleHop(iface, "fe80::1", `source-addr: "fe80::2"`))
		atZ.ingress = append(atZ.ingress, lspOver(iface))
	}
	startAgent(t, p.a, atA)
	z := startAgent(t, p.z, atZ)

	for iface, wire := range wires {
		var spared []rig.Session
		for _, s := range z.await(4, isUp) {
			if s.Interface != iface {
				spared = append(spared, s)
			}
		}
		equal(t, "sessions on the other link", len(spared), 2)
		wire.Cut()
		z.await(4, func(s rig.Session) bool { return (s.Interface == iface) == (s.State == "down") })
		z.holds(spared)
		wire.Heal()
	}

	up := z.await(4, isUp)
	atZ.ingress = append(atZ.ingress, "name: nowhere, "+lspOver(""))
	refusal(t, z.Apply(atZ.String()), `"nowhere"`, "link-local", "interface")
	z.holds(up)
}

//go:build interop && linux

package vm

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func TestAnInterfaceIsEnoughToEnterAGRETunnel(t *testing.T) {
	t.Parallel()
	a, z := newRouter(t, "a", 1), newRouter(t, "z", 2)
	underlay := connect(a, z)
	for near, far := range map[router]router{a: z, z: a} {
		near.sh("ip link add tunnel type gre local %s remote %s; ip link set tunnel up", underlay.addr(near), underlay.addr(far))
		near.AddRoute(far.loopback()+"/32", underlay.addr(far))
	}
	const (
		lsp  = "name: lsp, fec: {ldp: 192.0.2.2}, labels: 100"
		wire = "name: wire, cv-type: udp, mpls: {in-label: 200, out-label: 200, interface: tunnel}"
	)
	pseudowire := "vccv: {pseudowire: " + entries(wire) + "}"
	z.StartAgent(config(pseudowire, "mpls: {egress-binding: "+entries(lsp)+"}"))
	agent := a.StartAgent(config(pseudowire, "mpls: {ingress-session: "+entries(lsp+", interface: tunnel")+"}"))
	sessions := []watched{{t, agent.Client, "lsp"}, {t, agent.Client, "wire"}}
	for _, s := range sessions {
		s.await(isUp)
	}
	out, err := agent.CLI("ping", "--fec", "192.0.2.2", "--labels", "100", "--interface", "tunnel", "--count", "1", "--timeout", "1 min")
	rig.Check(t, err)
	if !strings.Contains(out, "labels 100 via a point-to-point interface") {
		t.Errorf("ping says:\n%s", out)
	}
	out, err = agent.CLI("trace", "lsp", "--max-ttl", "1", "--timeout", "1 min")
	if err != nil {
		t.Errorf("trace says %v:\n%s", err, out)
	}

	z.sh("ip link set tunnel down")
	for _, s := range sessions {
		s.await(isBroken)
	}
}

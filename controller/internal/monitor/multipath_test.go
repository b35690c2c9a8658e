package monitor_test

import (
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

const member = "detour@127.0.1.2"

// balanced makes the detour one of two equal-cost paths.
func balanced(t *testing.T) *script {
	s := steady(t)
	s.commit("hops: [pe2-p1, p1-p3, p3-p2, p2-pe3]", "hops: [pe2-p1], multipath: {}",
		"{name: p2}", "{name: p2, addresses: [192.0.2.12]}", "{name: p3}", "{name: p3, addresses: [192.0.2.13]}")
	around := *s.lsps["detour"]
	s.lsps[member] = &lsp{Path: around.Path, back: around.back, parent: "detour"}
	s.lsps[member].Name, s.lsps["detour"].Hops = member, s.route("pe2", "pe3")
	s.wait(sec)
	// The intent has no address of p1, but has that of its interface.
	s.amend("detour", func(in *bus.Session) { in.Route = "192.0.2.11,198.51.100.3 192.0.2.12 192.0.2.3" })
	s.amend(member, func(in *bus.Session) { in.Route = "192.0.2.11,198.51.100.3 192.0.2.13 192.0.2.12 192.0.2.3" })
	s.wait(10 * sec)
	s.expectNone()
	return s
}

func TestADeadEqualCostPathIsNamedThroughARestart(t *testing.T) {
	s := balanced(t)
	s.cut("p1-p3")
	s.wait(3 * sec)
	const want = "A1 link [p1-p3 p3 p3-p2]: " + member
	s.expect(want)
	s.expectLeaves("/network/lsps[name=detour]", "state/status", "degraded", "paths[name=detour]/status", "up", "paths[name="+member+"]/status", "down",
		"state/detail", "1 of 2 paths are up; "+member+" is down (by pe2-p1, p1-p3, p3-p2, p2-pe3)")

	s.restartController()
	s.wait(20 * sec)
	s.expect(want)
	s.heal("p1-p3")
	s.wait(10 * sec)
	s.expectOver(1)
	s.expectLeaves("/network/lsps[name=detour]", "state/status", "up")
}

func TestAnEqualCostPathGoesWithItsSession(t *testing.T) {
	s := balanced(t)
	l := s.lsps[member]
	delete(s.lsps, member)
	s.remove(l.Egress, &l.out)
	s.remove(l.Ingress, &l.in)
	s.wait(10 * sec)
	s.expectNone()
	s.expectLeaves("", "network/lsps[name=detour]/paths[name="+member+"]/status", "", "sessions/session[node=pe3][kind=lsp-egress][name="+member+"]/state", "")
	s.commit("hops: [pe2-p1], multipath: {}", "hops: [pe2-p1, p1-p2, p2-pe3]")
	s.expectLeaves("/network/lsps[name=detour]", "state/status", "up", "paths[name=detour]/status", "")
}

package monitor_test

import (
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

const detourBack = "rsvp 192.0.2.3 to 192.0.2.2 tunnel 1 lsp 1"

// pinned has the detour answered along its own links.
func pinned(t *testing.T, replacements ...string) *script {
	s := steady(t, append(replacements, "name: detour,", "name: detour, reverse: co-routed,", "  lsps:",
		"  lsps:\n    - {name: back, from: pe3, to: pe2, labels: 109, hops: [p2-pe3, p3-p2, p1-p3, pe2-p1], monitored: false, fec: {rsvp: {tunnel-id: 1, lsp-id: 1}}}")...)
	s.lsps["detour"].back = s.route("pe3", "p2")
	for _, hop := range [][2]string{{"p2", "p3"}, {"p3", "p1"}, {"p1", "pe2"}} {
		s.lsps["detour"].back = append(s.lsps["detour"].back, s.route(hop[0], hop[1])...)
	}
	s.amend("detour", func(in *bus.Session) { in.Reverse = bus.Reverse{Path: detourBack, Status: bus.ReverseInUse} })
	s.wait(10 * sec)
	return s
}

func TestAFaultOnAReversePathIsBlamedOnItsLinks(t *testing.T) {
	s := pinned(t)
	s.expectLeaves("/network/lsps[name=detour]/state/reverse", "lsp", "back", "status", "in-use")
	s.cut("p1-p3", "p3")
	s.wait(3 * sec)
	s.expect("A1 link [p1-p3 p3 p3-p2]: ; return lost: detour")
	s.expectLeaves("/network/lsps[name=detour]/state", "failed-direction", "return")
	s.heal("p1-p3")
	s.expectUnchanged(10 * sec)
	s.expectOver(1)
	for _, in := range s.records {
		if len(in.Paths) > 0 {
			s.fail("the LSP was reported down")
		}
	}
}

func TestTheIngressAloneCanTellThatOnlyTheReturnFailed(t *testing.T) {
	s := pinned(t, `, agent: "pe3.example:9339"`, "")
	s.cut("p1-p3", "p3")
	s.wait(1200 * ms)
	s.expectNone()
	s.amend("detour", func(in *bus.Session) { in.Verification.Result = bus.Verified })
	s.wait(3 * sec)
	s.expect("A1 link [p1-p3 p3 p3-p2]: ; return lost: detour")
}

func TestARefusedReversePathIsTheEgresssFault(t *testing.T) {
	s := pinned(t)
	s.cut("p1-p3", "p3")
	s.wait(sec)
	s.amend("detour", func(in *bus.Session) {
		in.Reason, in.Reverse = bus.BootstrapFailed, bus.Reverse{Path: detourBack, Status: bus.ReverseNotFound, Detail: "it has none"}
	})
	s.wait(sec)
	s.expect("A1 return-path [pe3]: ; return lost: detour")
	s.expectSummary("A1", "pe3 cannot answer pe2 as asked: it has none")
}

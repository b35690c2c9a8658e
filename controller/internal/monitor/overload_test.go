package monitor_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// stall has the sessions of a node fall as they do when its agent does not send. The far ends
// report at once, and the node's own ends some time later. They come up again after back.
func (s *script) stall(node string, reportedAfter, back time.Duration) {
	var own []*lsp
	for _, l := range s.lsps {
		if l.Ingress == node || l.Egress == node {
			own = append(own, l)
			l.frozen = true
		}
		if l.Ingress == node {
			s.set(l.Egress, l.out, bus.Down, bus.Timeout)
		} else if l.Egress == node {
			s.set(l.Ingress, l.in, bus.Down, bus.Timeout)
		}
	}
	s.wait(reportedAfter)
	for _, l := range own {
		end := l.in
		if l.Egress == node {
			end = l.out
		}
		end.Stalled = true
		s.set(node, end, bus.Down, bus.PeerDown)
		l.frozen, l.lastFault, l.retry = false, s.now, back
	}
}

func TestOnePauseOpensNoIncident(t *testing.T) {
	for _, node := range []string{"pe1", "pe3"} {
		for _, reportedAfter := range []time.Duration{0, 2 * sec} {
			s := steady(t)
			s.stall(node, reportedAfter, 4*sec)
			s.wait(time.Minute)
			s.expectNone()
		}
	}
}

func TestAStallingAgentsLateReportIsWaitedFor(t *testing.T) {
	s := steady(t)
	s.agents["pe1"].load = &bus.Load{Stall: 900_000}
	s.stall("pe1", 10*sec, sec)
	s.agents["pe1"].load = nil
	s.wait(time.Minute)
	s.expectNone()
}

func TestSessionsThatReturnOneByOneAfterAStallAreWaitedFor(t *testing.T) {
	s := steady(t)
	s.stall("pe1", 0, 0)
	var back time.Duration
	for _, l := range s.lsps {
		if l.Ingress == "pe1" || l.Egress == "pe1" {
			back = min(back+4*sec, 12*sec)
			l.retry = back
		}
	}
	s.wait(time.Minute)
	if s.expectNone(); back < 8*sec {
		t.Fatalf("the last came back after only %v", back)
	}
}

func TestAnOverloadedAgentIsOneIncidentUntilItHasKeptUp(t *testing.T) {
	s := steady(t)
	s.agents["pe1"].load = &bus.Load{Overloaded: true, Stall: 95_000, Slowed: 200, Stalls: 119, LongestStall: 95_000, StalledFalls: 400}
	for range 10 {
		s.stall("pe1", 100*ms, 500*ms)
		s.wait(2 * sec)
	}
	s.expect("A1 monitor [pe1]: ")
	s.expectSummary("A1", "The agent on pe1 cannot keep up")
	if evidence := strings.Join(s.incidents["A1"].Evidence, " "); !strings.Contains(evidence, "119, the longest 95ms") || !strings.Contains(evidence, "later: 200") {
		t.Errorf("the evidence is %q", evidence)
	}

	s.restartController()
	s.wait(20 * sec)
	s.expect("A1 monitor [pe1]: ")

	s.agents["pe1"].load = nil
	s.wait(8 * sec)
	s.expect("A1 monitor [pe1]: ")
	s.wait(4 * sec)
	s.expectOver(1)
}

func TestAnOverloadedAgentWhoseEventsLagIsStillOneIncident(t *testing.T) {
	s := steady(t)
	s.isolate("pe1", true)
	for range 30 {
		s.deliver(bus.Event{Type: bus.Heartbeat, Node: "pe1", BootID: "0", Load: &bus.Load{Overloaded: true}}, false)
		s.wait(sec)
	}
	s.expect("A1 monitor [pe1]: ")
}

func TestAMomentOfOverloadOpensNoIncident(t *testing.T) {
	s := steady(t)
	s.agents["pe1"].load = &bus.Load{Overloaded: true, Slowed: 1}
	s.wait(sec)
	s.agents["pe1"].load = nil
	s.wait(time.Minute)
	s.expectNone()
}

func TestACutDuringAStallIsStillNamed(t *testing.T) {
	calm := steady(t)
	link := calm.route("pe1", "pe3")[0].Link
	calm.cut(link)
	calm.wait(10 * sec)
	want := calm.open()

	for load, within := range map[*bus.Load]time.Duration{nil: 10 * sec, {Stall: 900_000}: 22 * sec} {
		s := steady(t)
		s.agents["pe1"].load = load
		s.cut(link)
		s.stall("pe1", 0, 0)
		s.wait(within)
		if got := s.open(); len(want) != 1 || !slices.Equal(got, want) {
			s.fail("with the load %+v the incidents are %q, want %q", load, got, want)
		}
	}
}

func TestACutThatNoStallCausedIsNamedAtOnceUnderOverload(t *testing.T) {
	s := steady(t)
	s.agents["pe1"].load = &bus.Load{Overloaded: true, Stall: 900_000}
	s.wait(5 * sec)
	s.cut(s.route("pe1", "pe3")[0].Link)
	s.wait(2 * sec)
	if got := s.open(); len(got) != 2 || !strings.HasPrefix(got[1], "A2 link") {
		s.fail("the incidents are %q", got)
	}
}

func TestARefusedSessionIsStaleAndBlamesNothing(t *testing.T) {
	s := steady(t)
	for name, l := range s.lsps {
		if l.Ingress != "pe1" || s.agents[l.Egress] == nil {
			continue
		}
		l.frozen = true
		s.set(l.Egress, l.out, bus.Down, bus.Overloaded)
		s.set(l.Ingress, l.in, bus.Down, bus.BootstrapFailed)
		s.wait(20 * sec)
		s.expectLeaves("/network/lsps[name="+name+"]/state", "status", "stale")
	}
	s.expectNone()
}

func TestTailsThatFallInTheirHeadsStallBlameNothing(t *testing.T) {
	s := grown(t)
	s.agents["h"].load = &bus.Load{Stall: 2_000_000}
	s.wait(sec)
	first := s.route("h", "e1")[0].Link
	s.cut(first) // It sends nothing.
	s.wait(2 * sec)
	s.expectLeaves(tv+"/tails[node=e1]/state", "status", "down")
	s.agents["h"].load = nil
	s.heal(first)
	s.wait(time.Minute)
	s.expectNone()
}

package monitor_test

import (
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/measured"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// sendNumbers has an agent publish a message with one end.
func (s *simulation) sendNumbers(node string, end bus.Measurement) {
	s.serial++
	s.monitor.Measurements(&bus.Measurements{Node: node, BootID: fmt.Sprint(s.agents[node].boots), Seq: uint64(s.serial), Ends: []bus.Measurement{end}}, s.now)
}

func ingressLoss(received, lost uint64) bus.Measurement {
	return bus.Measurement{Kind: bus.LSPIngress, Name: "pe1-pe3", Loss: bus.Loss{Run: 1, Received: received, Lost: lost}}
}

// shownLost reads the whole state, and so through the renderings that are kept.
func (s *simulation) shownLost() string {
	root := s.monitor.MeasuredState(nil)
	return root.At(yangtree.MustPath("/network/lsps[name=pe1-pe3]/state/loss/return/lost-packets")).Value() + " " +
		root.At(yangtree.MustPath("/sessions/session[node=pe1][kind=lsp-ingress][name=pe1-pe3]/lost-packets")).Value()
}

func TestFiguresAreReadAndNeverAnnounced(t *testing.T) {
	t.Parallel()
	s := steady(t)
	s.monitor.StandBy()
	plain, notified := s.monitor.State(nil), s.notified
	for lost := range uint64(3) {
		s.sendNumbers("pe1", ingressLoss(100*lost, lost))
		s.wait(sec)
		if got, want := s.shownLost(), fmt.Sprint(lost, lost); got != want {
			t.Errorf("the LSP and the session show %q lost, want %q", got, want)
		}
	}
	if s.notified != notified || !yangtree.Equal(plain, s.monitor.State(nil)) {
		t.Errorf("figures changed the plain state, or made %d notifications", s.notified-notified)
	}
}

func TestNumbersOfAnotherBootOrOutOfOrderAreIgnored(t *testing.T) {
	t.Parallel()
	s := steady(t)
	s.sendNumbers("pe1", ingressLoss(100, 1))
	ends := []bus.Measurement{ingressLoss(100, 50)}
	s.monitor.Measurements(&bus.Measurements{Node: "pe1", BootID: "a copy's", Seq: 1 << 40, Ends: ends}, s.now)
	s.monitor.Measurements(&bus.Measurements{Node: "pe1", BootID: fmt.Sprint(s.agents["pe1"].boots), Seq: 1, Ends: ends}, s.now)
	s.sendNumbers("pe2", ends[0]) // It has no such session.
	if got := s.shownLost(); got != "1 1" {
		t.Errorf("the LSP and the session show %q lost", got)
	}
}

func TestAPathsNumbersReachItsTrendAndTheSummary(t *testing.T) {
	t.Parallel()
	s := steady(t)
	s.monitor.StandBy()
	s.sendNumbers("pe1", ingressLoss(0, 0))
	end := ingressLoss(95, 5)
	end.Delay, end.Size = bus.Delay{Probes: 9, RoundTrip: 21_000, ReturnChange: 20_000}, bus.Size{Expected: 1500, Largest: 1400}
	s.sendNumbers("pe1", end)
	s.wait(11 * sec)

	want := measured.Summary{Counting: 1, Timed: 1, Tried: 1, Lossy: 1, Holes: 1, WorstLoss: 50_000, WorstAddedDelay: 20 * ms, Received: 95, Lost: 5}
	if got := s.monitor.Summaries()[network.LSP]; got != want {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	points := s.monitor.Trend(network.LSPID("pe1-pe3"), s.now)
	if len(points) != 1 || points[0].ForwardLoss != nil || *points[0].ReturnLoss != 50_000 || *points[0].RoundTrip != 21_000 {
		t.Errorf("the trend is %+v", points)
	}

	s.sendNumbers("pe1", ingressLoss(100, 3)) // Two were only late.
	s.wait(11 * sec)
	if got := s.monitor.Summaries()[network.LSP]; got.Lost != 5 || got.Timed != 0 {
		t.Errorf("the counter fell, or a delay that is gone still counts: %+v", got)
	}
}

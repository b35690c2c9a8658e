package grey

import (
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

func healthy(*Reading) {}

// expect checks how what each incident says begins.
func (n *testNetwork) expect(t *testing.T, want ...string) {
	t.Helper()
	if got := n.told(); !slices.EqualFunc(got, want, strings.HasPrefix) {
		t.Errorf("the incidents are %q, want %q", got, want)
	}
}

func TestTailsOfATreeNameTheirBranch(t *testing.T) {
	n := newTestNetwork()
	n.add(network.TailID("tv", "c"), "a", "b", "x", "c")
	n.add(network.TailID("tv", "d"), "a", "b", "x", "d")
	n.add(network.TailID("tv", "e"), "a", "b", "e")
	n.run(10, healthy)
	n.run(120, func(r *Reading) {
		if r.Path.Egress != "e" {
			r.lose(1)
		}
	})
	n.expect(t, "open: Link b-x loses 4.")
	if got := n.incidents["A1"].Affected; len(got) != 2 {
		t.Errorf("it affects %v", got)
	}
}

func TestAPacketThatManyTailsMissIsOneLoss(t *testing.T) {
	n := newTestNetwork()
	for tail := range strings.SplitSeq("cdefghijklmnopqrstuvwxyz", "") {
		n.add(network.TailID("tv", tail), "a", "b", tail)
	}
	n.run(150, func(r *Reading) {
		if n.seconds%30 == 29 {
			r.lose(1)
		}
	})
	n.expect(t)
}

func TestTheNearEndOfAPseudowireCountsItsWayBack(t *testing.T) {
	n := newTestNetwork()
	n.add(network.PseudowireID("blue"), "a", "b")
	n.run(10, healthy)
	n.run(120, func(r *Reading) {
		if !r.AtFar {
			r.lose(1)
		}
	})
	n.expect(t, "open: Link a-b loses 4.")
	if got := n.incidents["A1"].Message().Impairments; len(got) != 1 || got[0].From != "b" {
		t.Errorf("it has %v", got)
	}
}

func TestPacketsThatAreOnlyLateAreNoLoss(t *testing.T) {
	n := newTestNetwork()
	n.add(network.LSPID("x"), "a", "b")
	n.run(600, func(r *Reading) { r.lose(1 - n.seconds%2*2) })
	n.expect(t)
}

func TestLossAroundAChangeOfRouteIsNotCounted(t *testing.T) {
	for _, moves := range []bool{true, false} {
		n := newTestNetwork()
		o := n.add(network.LSPID("x"), "a", "b", "z")
		for i := range 20 {
			n.run(30, healthy)
			lossy := func(r *Reading) {
				if r.AtFar {
					r.lose(2)
				}
			}
			n.run(2, lossy)
			if moves {
				n.route(o, network.Route{Hops: n.hops("a", []string{"c", "b"}[i%2], "z")})
			}
			n.run(3, lossy)
		}
		if opened := len(n.incidents) > 0; opened == moves {
			t.Errorf("the path moves: %v; the incidents are %q", moves, n.told())
		}
	}
}

func TestAFaultBehindAnotherIsFound(t *testing.T) {
	n := newTestNetwork()
	n.add(network.LSPID("near"), "a", "b")
	n.add(network.LSPID("far"), "a", "b", "c")
	n.run(10, healthy)
	n.run(300, func(r *Reading) {
		if r.AtFar {
			r.lose(int64(len(r.Path.Hops)))
		}
	})
	n.expect(t, "open: Link a-b loses 4.", "open: Link b-c loses 4.")
}

func TestAPathThatMayTakeABranchDoesNotClearIt(t *testing.T) {
	n := newTestNetwork()
	n.add(network.LSPID("first"), "a", "b")
	lossy := n.add(network.LSPID("lossy"), "a", "b", "c", "z")
	for _, name := range []string{"x", "y", "z"} {
		o := n.add(network.LSPID(name), "b", "c", "e")
		n.route(o, network.Route{Hops: o.Hops, Branches: slices.Concat(o.Hops, n.hops("b", "d", "e"))})
	}
	n.run(10, healthy)
	n.run(300, func(r *Reading) {
		if r.AtFar && r.Path == lossy {
			r.lose(1)
		}
	})
	if got := n.incidents["A1"].Suspects; len(n.incidents) != 1 || !slices.Equal(got, []string{"c-z", "b-c"}) {
		t.Errorf("the suspects are %v in %q", got, n.told())
	}
}

func TestAnOldTraceConvictsNoLinkAndShowsNoRepair(t *testing.T) {
	n := newTestNetwork()
	o := n.add(network.LSPID("x"), "a", "b")
	traced := network.Route{Hops: o.Hops, Traced: o.Hops, Confirmed: n.now}
	n.route(o, traced)
	n.run(10, healthy)
	n.run(60, func(r *Reading) {
		if r.AtFar {
			r.lose(1)
		}
	})
	n.run(300, healthy)
	if told := n.told(); len(told) != 1 || !strings.HasPrefix(told[0], "open") || !strings.Contains(told[0], "links that no trace has shown") {
		t.Errorf("the incidents are %q", told)
	}
	traced.Confirmed = n.now
	n.route(o, traced)
	n.run(60, healthy)
	n.expect(t, "closed: Link a-b")
}

func delayed(forward, back int32) func(*Reading) {
	return func(r *Reading) {
		if !r.AtFar {
			r.Delay = bus.Delay{Probes: 9, RoundTrip: uint32(2000 + forward + back), ForwardChange: forward, ReturnChange: back}
		}
	}
}

func TestALongerRouteIsNoDelay(t *testing.T) {
	n := newTestNetwork()
	o := n.add(network.LSPID("x"), "a", "b", "c", "z")
	n.run(30, delayed(0, 0))
	n.route(o, network.Route{Hops: n.hops("a", "b", "d", "z")})
	n.run(9, delayed(0, 0))
	n.run(300, delayed(30_000, 0))
	n.expect(t)
	n.run(30, delayed(50_000, 0))
	n.expect(t, "open: Link a-b (from a), b-d (from b) or d-z (from d) adds 20 ms")
}

func TestClocksThatDriftApartAreNoDelay(t *testing.T) {
	n := newTestNetwork()
	n.add(network.LSPID("x"), "a", "b")
	n.run(300, delayed(30_000, -30_000))
	n.expect(t)
}

func TestARepairThatShowsBitByBitRewritesNothing(t *testing.T) {
	n := newTestNetwork()
	link := n.add(network.LinkID("a-b"), "a", "b")
	link.TwoWay = true
	n.route(link, link.Route())
	n.add(network.LSPID("there"), "a", "b", "c")
	n.add(network.LSPID("back"), "c", "b", "a")
	n.run(30, delayed(0, 0))
	n.run(85, delayed(20_000, 20_000))
	for _, ofLink := range []func(*Reading){delayed(0, 20_000), delayed(0, 0)} {
		n.run(3, func(r *Reading) {
			if r.Path == link {
				ofLink(r)
			} else {
				delayed(20_000, 20_000)(r)
			}
		})
	}
	n.run(3, delayed(0, 20_000))
	n.run(60, delayed(0, 0))
	n.expect(t, "closed: Link a-b adds 20 ms both ways.")
}

func channelsToTwoSites() *testNetwork {
	n := newTestNetwork()
	for channel := range strings.SplitSeq("abcdefghijklmnopqrst", "") {
		n.add(network.TailID(channel, "w1"), "h", "p", "w1")
		n.add(network.TailID(channel, "w2"), "h", "p", "w2")
	}
	return n
}

// loseAtW1 has so many of w1's channels lose a packet in each second, in turn.
func (n *testNetwork) loseAtW1(channels int64) func(*Reading) {
	return func(r *Reading) {
		if turn := int64(r.Path.ID.Name[0]-'a') + n.seconds*channels; r.Path.Egress == "w1" && turn%20 < channels {
			r.lose(1)
		}
	}
}

func TestTheChannelsOfASiteAreSummed(t *testing.T) {
	n := channelsToTwoSites()
	n.run(20, func(*Reading) {})
	n.run(7, n.loseAtW1(4))
	if told := n.told(); len(told) != 1 || !strings.Contains(told[0], "Link p-w1 loses 0.8") {
		t.Errorf("got %q", told)
	}
}

func TestAFigureIsThatSinceTheLossGrew(t *testing.T) {
	n := channelsToTwoSites()
	n.run(20, func(*Reading) {})
	for range 8 {
		n.run(1, n.loseAtW1(1))
		n.run(9, func(*Reading) {})
	}
	n.run(9, n.loseAtW1(20))
	if told := n.told(); len(told) != 1 || !strings.Contains(told[0], "Link p-w1 loses 4.") {
		t.Errorf("got %q", told)
	}
}

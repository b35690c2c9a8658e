//go:build !race

// The planner has no goroutines, so the race detector would only make it slow.

package planner_test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/controller/internal/kind/loop/planner"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/testkit/srsim"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// flows is how many choices among equal-cost ways each loop is tried with.
const flows = 4

// describe returns what an intent would say of a network.
func describe(sim *srsim.Network, depth int, withMetrics bool) planner.Network {
	n := planner.Network{Sender: srsim.Server, MaxDepth: depth, NodeSIDs: map[string]uint32{}, SRGBStart: map[string]mpls.Label{}}
	for _, router := range sim.Routers {
		n.NodeSIDs[router], n.SRGBStart[router] = sim.NodeSID(router), sim.SRGB(router).First
	}
	for i, l := range sim.Links {
		link := planner.Link{
			Link:   network.Link{Name: l.Name, A: network.End{Node: l.A, Interface: "eth0"}, Z: network.End{Node: l.Z}},
			SIDAtA: sim.AdjacencySID(i, l.A), SIDAtZ: sim.AdjacencySID(i, l.Z),
		}
		if withMetrics {
			link.Metric = l.Metric
		}
		n.Links = append(n.Links, link)
	}
	return n
}

// checkLoops sends each loop through the network, and holds it to what the plan says of it.
func checkLoops(t *testing.T, sim *srsim.Network, plan planner.Plan, depth int) {
	t.Helper()
	for i, loop := range plan.Loops {
		if len(loop.Labels) > depth || i > 0 && plan.Loops[i-1].Name == loop.Name {
			t.Fatalf("%s is too deep for %d labels, or its name is taken: %v", loop.Name, depth, loop.Labels)
		}
		for flow := range flows {
			hops, cameBack := sim.Loop(loop.Hops[0], loop.Labels, fmt.Sprint(flow))
			if !cameBack {
				t.Fatalf("%s, %v, is lost after %v", loop.Name, loop.Labels, hops)
			}
			for _, sure := range slices.Concat(loop.Hops, network.Reversed(loop.Hops)) {
				if !slices.Contains(hops, sure) {
					t.Fatalf("%s takes %v, and not %v", loop.Name, hops, sure)
				}
			}
			for _, hop := range hops {
				if !loop.MayCross(hop.Link) {
					t.Fatalf("%s crosses %s, which the plan rules out", loop.Name, hop.Link)
				}
			}
		}
	}
}

// checkCuts cuts each covered link, one way, and works out from the loops that are lost which links
// could be why. Any but the link itself must be among those that the plan calls alike.
func checkCuts(t *testing.T, sim *srsim.Network, plan planner.Plan) {
	t.Helper()
	gaps := map[string]planner.Gap{}
	for _, gap := range plan.Gaps {
		gaps[gap.Link] = gap
	}
	ways := make([][]network.Hop, len(plan.Loops))
	for i, loop := range plan.Loops {
		ways[i], _ = sim.Loop(loop.Hops[0], loop.Labels, loop.Name)
	}
	for i, cut := range sim.Links {
		gap, hasGap := gaps[cut.Name]
		if hasGap && len(gap.Alike) == 0 {
			continue
		}
		sim.Cut(cut.Name, []string{cut.A, cut.Z}[i%2])
		var lost, back []*planner.Loop
		for j := range plan.Loops {
			if sim.Carries(ways[j]) {
				back = append(back, &plan.Loops[j])
			} else {
				lost = append(lost, &plan.Loops[j])
			}
		}
		sim.Heal(cut.Name)
		if len(lost) == 0 {
			t.Fatalf("no loop is lost with %s", cut.Name)
		}
		for _, other := range sim.Links {
			cleared := slices.ContainsFunc(back, func(l *planner.Loop) bool { return network.Crosses(l.Hops, other.Name) }) ||
				slices.ContainsFunc(lost, func(l *planner.Loop) bool { return !l.MayCross(other.Name) })
			if cleared == (other == cut) && !slices.Contains(gap.Alike, other.Name) {
				t.Fatalf("with %s cut, that %s is cleared is %v", cut.Name, other.Name, cleared)
			}
		}
	}
}

func TestEveryLinkOfABackboneIsCoveredAndToldApart(t *testing.T) {
	for _, name := range srsim.Backbones {
		for _, depth := range []int{3, 4, 6, 10, 16} {
			for _, gateway := range []int{0, 7, 19} {
				t.Run(fmt.Sprintf("%s/depth %d/gateway %d", name, depth, gateway), func(t *testing.T) {
					sim := srsim.Backbone(t, name, gateway, gateway == 7)
					plan := planner.New(describe(sim, depth, true))
					if len(plan.Gaps) > 0 || plan.Links != len(sim.Links) || len(plan.Loops) > 2*len(sim.Links)+len(sim.Routers) {
						t.Errorf("%d loops for %d links, with the gaps %+v", len(plan.Loops), plan.Links, plan.Gaps)
					}
					checkLoops(t, sim, plan, depth)
					checkCuts(t, sim, plan)
				})
			}
		}
	}
}

func TestWhatAPlanPromisesHoldsOnRandomNetworks(t *testing.T) {
	for seed := range uint64(300) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(8403, seed))
			sim, depth, withMetrics := srsim.Random(random), 1+random.IntN(mpls.MaxDepth), random.IntN(2) == 0
			n, whole := describe(sim, depth, withMetrics), random.IntN(2) == 0
			if !whole {
				for range 3 {
					n.Links[random.IntN(len(n.Links))].SIDAtZ = 0
					delete(n.NodeSIDs, sim.Routers[random.IntN(len(sim.Routers))])
				}
				n.Links[random.IntN(len(n.Links))].Unmonitored = true
			}
			plan := planner.New(n)
			if whole && withMetrics && depth >= 5 && len(plan.Gaps) > 0 {
				t.Errorf("with every SID and metric, there are the gaps %+v", plan.Gaps)
			}
			for _, link := range n.Links {
				if link.Unmonitored { // The plan says nothing of it.
					plan.Gaps = append(plan.Gaps, planner.Gap{Link: link.Name})
				}
			}
			checkLoops(t, sim, plan, depth)
			checkCuts(t, sim, plan)
		})
	}
}

func TestThePlanDoesNotDependOnTheOrderOfTheIntent(t *testing.T) {
	n := describe(srsim.Backbone(t, "germany50", 0, false), 10, true)
	plan := planner.New(n)
	slices.Reverse(n.Links)
	if !reflect.DeepEqual(plan, planner.New(n)) {
		t.Error("the plans differ")
	}
}

// changed names the loops of a plan that the next lacks, or has with other labels.
func changed(before, after planner.Plan) (names []string) {
	for _, loop := range before.Loops {
		if !slices.ContainsFunc(after.Loops, func(l planner.Loop) bool { return l.Name == loop.Name && slices.Equal(l.Labels, loop.Labels) }) {
			names = append(names, loop.Name)
		}
	}
	return names
}

func TestANewRouterAtTheEdgeChangesNoLoop(t *testing.T) {
	for _, name := range srsim.Backbones {
		sim := srsim.Backbone(t, name, 0, false)
		before := planner.New(describe(sim, 10, true))
		sim.Routers = append(sim.Routers, "a-new-one")
		sim.Join("a-new-one", sim.Routers[5], 10)
		if names := changed(before, planner.New(describe(sim, 10, true))); len(names) > 0 {
			t.Errorf("%s: %v have changed", name, names)
		}
	}
}

func TestRemovingALinkChangesOnlyTheLoopsThatDependedOnIt(t *testing.T) {
	n := describe(srsim.Backbone(t, "germany50", 0, false), mpls.MaxDepth, true)
	before := planner.New(n)
	for i, gone := range n.Links[:len(n.Links)-1] {
		fewer := n
		fewer.Links = slices.Delete(slices.Clone(n.Links), i, i+1)
		// A link's loops may change if the way to one of its ends took the link that is gone.
		behind := map[string]bool{}
		for _, loop := range before.Loops {
			if last := loop.Hops[len(loop.Hops)-1]; loop.MayCross(gone.Name) {
				behind[last.From], behind[last.To] = true, true
			}
		}
		for _, name := range changed(before, planner.New(fewer)) {
			link, _, _ := strings.Cut(name, ":")
			if a, z, _ := strings.Cut(link, "-"); !behind[a] && !behind[z] {
				t.Errorf("without %s, %s has changed", gone.Name, name)
			}
		}
	}
}

// RFC 8403 §4.2 probes the links of a bundle by a node SID and their adjacency SIDs.
func TestEachLinkOfABundleHasItsOwnLoops(t *testing.T) {
	sim := srsim.Parse("mon-a a-b b-c b-c")
	var got []string
	for _, loop := range planner.New(describe(sim, mpls.MaxDepth, false)).Loops {
		got = append(got, fmt.Sprint(loop.Name, " ", loop.Labels))
	}
	want := []string{
		"a-b:pinned 100002/100003",
		"b-c:pinned 100002/100004/100005/100003",
		"b-c:via-b 16002/100004/100005/16001",
		"b-cb:pinned 100002/100006/100007/100003",
		"b-cb:via-b 16002/100006/100007/16001",
		"mon-a:pinned implicit-null",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func TestAGapSaysWhatIsLacking(t *testing.T) {
	for _, c := range []struct {
		depth      int
		spoil      func(n *planner.Network)
		link, want string
	}{
		{16, func(n *planner.Network) { n.Links[2].SIDAtZ = 0 }, "b-c", "no adjacency-sid at c"},
		{2, func(*planner.Network) {}, "b-c", "fits in 2 labels"},
		{3, func(n *planner.Network) { clear(n.NodeSIDs) }, "b-c", "neither end has a node-sid"},
		{3, func(n *planner.Network) { n.Links[0].Metric, n.Links[1].Metric = 0, 0 }, "c-d", "give every link a metric"},
		{16, func(n *planner.Network) { n.Links[0].A.Interface = "" }, "mon-a", "no address at a"},
		{16, func(n *planner.Network) { n.Links[0].Unmonitored = true }, "b-c", "no link that loops can take leads to it"},
	} {
		n := describe(srsim.Parse("mon-a a-b b-c c-d d-e e-a"), c.depth, true)
		c.spoil(&n)
		gaps := planner.New(n).Gaps
		if !slices.ContainsFunc(gaps, func(gap planner.Gap) bool { return gap.Link == c.link && strings.Contains(gap.Why, c.want) }) {
			t.Errorf("no gap at %s says %q: %+v", c.link, c.want, gaps)
		}
	}
}

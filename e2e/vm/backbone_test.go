//go:build interop && linux

package vm

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

var wholeBackbone = flag.Bool("backbone", false, "run TestBackbone, which takes minutes")

// newBackbone returns this network. Each circuit costs 10, but for pe2-p2, which no path uses.
//
//	  ,--- pe1 ---.
//	p1 ----------- p2
//	 | `--- pe3 ---' |
//	 `----- pe2 -----'
func newBackbone(t *testing.T, protocol igp) *network {
	t.Helper()
	return newNetwork(t, protocol, allRouters,
		map[string]int{"pe1-p1": 10, "pe1-p2": 10, "pe3-p1": 10, "pe3-p2": 10, "pe2-p1": 10, "p1-p2": 10, "pe2-p2": 50})
}

var (
	allRouters  = []string{"pe1", "pe2", "pe3", "p1", "p2"}
	edgeRouters = allRouters[:3]
)

// guestProfile is as fast as an emulated processor is worth.
const guestProfile = "  profiles: [{name: default, interval: 1s, multiplier: 3}]\n"

// nodesWithAgents begins an intent. It gives only the routers' names, and where their agents are.
func (n *network) nodesWithAgents(agents []string, address func(router) string) string {
	var b strings.Builder
	b.WriteString("network:\n" + guestProfile + "  nodes:\n")
	for _, name := range agents {
		fmt.Fprintf(&b, "    - {name: %s, agent: \"%s:9339\"}\n", name, address(n.routers[name].router))
	}
	return b.String()
}

// mesh monitors the LSPs between the edge routers. Links and loopbacks are left to be found.
func (n *network) mesh(agents []string, address func(router) string) setup {
	s := setup{agents: agents, lsps: map[string][2]string{}}
	s.intent = n.nodesWithAgents(agents, address) +
		fmt.Sprintf("  meshes: [{name: core, nodes: [%s], fec: %s}]\n", strings.Join(edgeRouters, ", "), n.igp.fec)
	for _, from := range edgeRouters {
		for _, to := range edgeRouters {
			if from != to {
				s.lsps["core:"+from+":"+to] = [2]string{from, to}
			}
		}
	}
	return s
}

// meshAroundADeclaredCore has agents at the edge, and the other routers and all links in the intent.
func (n *network) meshAroundADeclaredCore() setup {
	var core strings.Builder
	for _, name := range allRouters[len(edgeRouters):] {
		fmt.Fprintf(&core, "    - {name: %s, addresses: [%s]}\n", name, n.routers[name].loopback())
	}
	core.WriteString("  links:\n")
	for _, name := range slices.Sorted(maps.Keys(n.circuits)) {
		c := n.circuits[name]
		end := func(r *frrRouter) string {
			return fmt.Sprintf("{node: %s, interface: %s, address: %s}", r.Name, c.port(r), c.address(r))
		}
		fmt.Fprintf(&core, "    - {name: %s, a: %s, z: %s}\n", name, end(c.a), end(c.z))
	}
	s := n.mesh(edgeRouters, router.managementAddress)
	s.intent = strings.Replace(s.intent, "  meshes:", core.String()+"  meshes:", 1)
	return s
}

var (
	found      = scenario{"links and loopbacks are found", nil, findsLinksAndLoopbacks}
	cutDetour  = scenario{"a cut on the new way blames only that link", []string{"p1-p2"}, blamesTheNewWay}
	silentCut  = scenario{"a silent cut stays open through the reroute", []string{"pe3-p1"}, staysOpenThroughTheReroute}
	shortStory = []scenario{found, cutDetour, silentCut}
)

// TestBackboneInShort is the part of TestBackbone that every change must pass.
func TestBackboneInShort(t *testing.T) {
	if *wholeBackbone {
		t.Skip("TestBackbone has these scenarios")
	}
	n := newBackbone(t, ospfAndLDP)
	n.play(t, n.mesh(allRouters, router.managementAddress), shortStory...)
}

func TestBackbone(t *testing.T) {
	if !*wholeBackbone {
		t.Skip("run make backbone")
	}
	t.Run("static", findEachKindOfLink)
	t.Run("stacked", func(t *testing.T) {
		t.Run("bfd", watchStackedLinksBetweenAgents)
		t.Run("echo", watchStackedLinksByEcho)
	})
	for _, protocol := range []igp{ospfAndLDP, isisAndSR} {
		t.Run(protocol.name, func(t *testing.T) {
			t.Run("mesh", func(t *testing.T) { playBackbone(t, protocol) })
			t.Run("line", func(t *testing.T) { playLine(t, protocol) })
		})
	}
}

// playBackbone has the scenarios in an order in which few wait for the last incident of their link
// to grow old. Those that need equal-cost paths come before any loss of carrier.
func playBackbone(t *testing.T, protocol igp) {
	n := newBackbone(t, protocol)
	n.play(t, n.mesh(allRouters, router.managementAddress),
		found,
		scenario{"a move at a transit router is shown", nil, showsAMoveAtATransitRouter},
		cutDetour,
		silentCut,
		scenario{"a member keeps its name while its way lasts", nil, keepsTheNamesOfMembers},
		scenario{"the incident of a member is listed for its LSP", []string{"pe1-p1", "pe1-p2"}, listsIncidentsOfMembers},
		scenario{"two cuts are two incidents", []string{"p1-p2", "pe3-p1"}, tellsTwoCutsApart},
		scenario{"a deleted label blames its router", []string{"p1"}, blamesTheRouterOfADeletedLabel},
		scenario{"a lost carrier is an incident", []string{"pe3-p2"}, seesALostCarrier},
		scenario{"a cut that bfdd hides is an incident", []string{"pe3-p1"}, seesACutThatBfddHides},
		scenario{"withdrawn labels blame their router", []string{"p1"}, blamesTheRouterThatWithdrawsLabels},
		scenario{"a cut of an unused link is an incident", []string{"pe2-p2"}, seesACutOfAnUnusedLink},
		scenario{"a router that is shut down is down", []string{"pe3", "pe3-p1", "pe3-p2"}, seesARouterShutDown},
		scenario{"hops outlast a new timer and a silent router", nil, keepsHops},
		scenario{"a router without power is down", []string{"p1", "pe3-p1"}, seesARouterLosePower},
	)
	n.play(t, n.mesh(edgeRouters, router.managementAddress),
		scenario{"agents at the edge suspect the access link", nil, suspectsTheAccessLink})
	n.play(t, n.meshAroundADeclaredCore(),
		scenario{"agents round a declared core suspect the access link", nil, suspectsTheAccessLink})
	t.Run("in band", func(t *testing.T) {
		n.t = t
		n.manageInBand("pe1")
		n.play(t, n.mesh(allRouters, router.loopback),
			scenario{"a cut on the way to the controller blames the link", nil, blamesTheLinkThatCarriesManagement})
	})
}

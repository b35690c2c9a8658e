//go:build interop && linux

package vm

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// ring is Linux routers with static Segment Routing labels, and no agent.
type ring struct {
	routers []router
	// links and wires join each router to the next.
	links []link
	wires []*rig.Wire
}

func nodeSID(r router) int { return 16000 + r.number }

func adjacencySID(towards router) int { return 15000 + towards.number }

func newRing(t *testing.T, size int) *ring {
	g := new(ring)
	for i := range size {
		g.routers = append(g.routers, newRouter(t, fmt.Sprint("r", i+1), i+1))
	}
	for i, a := range g.routers {
		z, l := g.routers[(i+1)%size], newLink()
		g.links, g.wires = append(g.links, l), append(g.wires, rig.NewWire(a.Node, l.String(), z.Node, l.String()))
		l.number(a, z)
		a.switchLabels(l.String())
		z.switchLabels(l.String())
		a.sh("ip -f mpls route add %d via inet %s", adjacencySID(z), l.addr(z))
		z.sh("ip -f mpls route add %d via inet %s", adjacencySID(a), l.addr(a))
	}
	return g
}

// converge installs the node SIDs as an IGP would that has lost one link, or none for -1.
func (g *ring) converge(lost int) {
	size := len(g.routers)
	for i, from := range g.routers {
		var script strings.Builder
		for j, to := range g.routers {
			ahead := (j - i + size) % size
			onward := ahead <= size/2
			if lost >= 0 {
				onward = (lost-i+size)%size >= ahead
			}
			l, next := g.links[i], g.routers[(i+1)%size]
			if !onward {
				l, next = g.links[(i+size-1)%size], g.routers[(i+size-1)%size]
			}
			switch {
			case i == j:
			case next == to:
				fmt.Fprintf(&script, "route replace %d via inet %s\n", nodeSID(to), l.addr(next))
			default:
				fmt.Fprintf(&script, "route replace %d as %[1]d via inet %s\n", nodeSID(to), l.addr(next))
			}
		}
		from.sh("ip -f mpls -batch %s", from.WriteFile("labels", script.String()))
	}
}

func (g *ring) intent(mon router, access link) string {
	gateway := g.routers[0]
	var b strings.Builder
	fmt.Fprintf(&b, "network:\n%s  nodes:\n    - {name: mon, agent: \"%s:9339\"}\n", guestProfile, mon.managementAddress())
	for _, r := range g.routers {
		fmt.Fprintf(&b, "    - {name: %s, node-sid: %d}\n", r.Name, r.number)
	}
	fmt.Fprintf(&b, "  links:\n    - {name: access, a: {node: mon, interface: %s, address: %s}, z: {node: %s, address: %s}}\n",
		access, access.addr(mon), gateway.Name, access.addr(gateway))
	for i, a := range g.routers {
		z := g.routers[(i+1)%len(g.routers)]
		fmt.Fprintf(&b, "    - {name: %s-%s, a: {node: %[1]s, adjacency-sid: %[3]d}, z: {node: %[2]s, adjacency-sid: %[4]d}}\n",
			a.Name, z.Name, adjacencySID(z), adjacencySID(a))
	}
	return b.String() + "  loop-plans: [{name: core, from: mon, metric: 10}]\n"
}

func TestPlannedLoopsThroughLinuxMPLS(t *testing.T) {
	t.Parallel()
	g, mon := newRing(t, 5), newRouter(t, "mon", 9)
	access := connect(mon, g.routers[0])
	g.routers[0].switchLabels(access.String())
	g.converge(-1)
	d := deploy(newNOC(t, mon), g.intent(mon, access), mon)

	// await waits until just these links are not up, and each open incident has these suspects.
	await := func(notUp []string, suspects ...string) {
		t.Helper()
		err := poll(patience, func() error {
			var links, suspected []string
			for _, l := range read[linkEntry](t, d, "links") {
				if l.State.Status != "up" {
					links = append(links, l.Name+" "+l.State.Status)
				}
			}
			for _, in := range read[incident](t, d, "incidents") {
				if in.Status == "open" {
					suspected = append(suspected, strings.Join(in.Suspects, " "))
				}
			}
			if slices.Sort(links); !slices.Equal(links, notUp) || !slices.Equal(suspected, suspects) {
				return fmt.Errorf("the links that are not up are %q, and the suspects %q", links, suspected)
			}
			return nil
		})
		if err != nil {
			t.Fatalf("%v\n%s", err, d.describe())
		}
	}
	await(nil)
	g.wires[1].Cut()
	await([]string{"r2-r3 down"}, "r2-r3")
	g.converge(1)
	g.wires[2].Cut()
	await([]string{"r2-r3 down", "r3-r4 down"}, "r2-r3", "r3 r3-r4")
	g.wires[1].Heal()
	g.wires[2].Heal()
	g.converge(-1)
	await(nil)
}

//go:build interop && linux

package vm

import (
	"fmt"
	"maps"
	"net"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// This file reads the kernels' routes, which are what pathpulse's are checked against.

// nextHop is one way of a kernel's route.
type nextHop struct {
	circuit *circuit
	// label is zero if it pushes none.
	label int
}

// nextHops returns where a router's kernel sends packets for the loopback of another.
func (r *frrRouter) nextHops(to *frrRouter) (hops []nextHop) {
	r.t.Helper()
	var routes []netlink.Route
	filter := &netlink.Route{Dst: netlink.NewIPNet(net.ParseIP(to.loopback()).To4())}
	rig.Check(r.t, r.Do(func() (err error) {
		for range 10 { // A change of the table interrupts a dump.
			if routes, err = netlink.RouteListFiltered(netlink.FAMILY_V4, filter, netlink.RT_FILTER_DST); err == nil {
				break
			}
		}
		return err
	}))
	for _, route := range routes {
		ways := route.MultiPath
		if len(ways) == 0 {
			ways = []*netlink.NexthopInfo{{Gw: route.Gw, Encap: route.Encap}}
		}
		for _, way := range ways {
			i := slices.IndexFunc(r.circuits, func(c *circuit) bool { return c.address(c.farEnd(r)) == way.Gw.String() })
			if i < 0 {
				continue
			}
			hop := nextHop{circuit: r.circuits[i]}
			if encap, ok := way.Encap.(*netlink.MPLSEncap); ok {
				hop.label = encap.Labels[0]
			}
			hops = append(hops, hop)
		}
	}
	return hops
}

// distances returns the cost of the shortest way to a router from each that still has one.
func (n *network) distances(to *frrRouter) map[*frrRouter]int {
	distance := map[*frrRouter]int{to: 0}
	for range n.routers {
		for r, near := range maps.Clone(distance) {
			for _, c := range r.circuits {
				far, known := distance[c.farEnd(r)]
				if !c.cut && !c.unplugged && (!known || near+c.cost < far) {
					distance[c.farEnd(r)] = near + c.cost
				}
			}
		}
	}
	return distance
}

// converged returns an error until each router sends along shortest ways, with labels. It does not
// ask for all of them: after a loss of carrier, FRR 8.4 may keep only one of an equal-cost pair.
func (n *network) converged() error {
	for _, to := range n.routers {
		distance := n.distances(to)
		for from := range distance {
			hops := from.nextHops(to)
			if len(hops) == 0 && from != to {
				return fmt.Errorf("FRR on %s has no route to %s", from.Name, to.Name)
			}
			for _, hop := range hops {
				c, next := hop.circuit, hop.circuit.farEnd(from)
				if c.cut || c.unplugged || distance[next]+c.cost != distance[from] {
					return fmt.Errorf("FRR on %s still routes to %s by %s", from.Name, to.Name, c.name)
				}
				if hop.label == 0 && next != to {
					return fmt.Errorf("FRR on %s has no label for %s by %s", from.Name, to.Name, c.name)
				}
			}
		}
	}
	return nil
}

// ways returns the circuits of each way that the kernels have from one router to another.
// The network must have converged.
func (n *network) ways(from, to string) (ways [][]string) {
	if from == to {
		return [][]string{nil}
	}
	for _, hop := range n.routers[from].nextHops(n.routers[to]) {
		for _, rest := range n.ways(hop.circuit.farEnd(n.routers[from]).Name, to) {
			ways = append(ways, append([]string{hop.circuit.name}, rest...))
		}
	}
	return ways
}

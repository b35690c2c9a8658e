//go:build bench

package bench

import (
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// BenchmarkMeshHops times how long a mesh of 128 routers takes to have all its hops, from its
// commit. The intent has no links, so they have to be found as well.
func BenchmarkMeshHops(b *testing.B) {
	const routers, cores = 128, 8
	b.ReportMetric(0, "ns/op")
	n := newRoutedNetwork(b, routers, cores)
	var names []string
	var lsps []routedLSP
	for _, from := range n.backbone.routers {
		names = append(names, fmt.Sprintf("%q", n.nameOf(from)))
		for _, to := range n.backbone.routers {
			if to != from {
				lsps = append(lsps, routedLSP{"core:" + n.nameOf(from) + ":" + n.nameOf(to), from, to})
			}
		}
	}
	spent, started := n.meter(), time.Now()
	n.commit(fmt.Sprintf(`"meshes": [{"name": "core", "nodes": [%s]}]`, strings.Join(names, ",")))
	n.awaitRoutes(lsps, lsps)
	took := time.Since(started)
	b.Logf("seconds of CPU: %s", spent(time.Second))
	report(b, took.Seconds(), "all-hops-s", 10)
	report(b, peakMemory(b, n.controller.pid), "peak-MB", 1000)
	n.checkRoutes(lsps)
	n.checkNoIncident()
}

// BenchmarkReconvergence moves a fifth of the LSPs of 500 routers at once.
func BenchmarkReconvergence(b *testing.B) {
	defer debug.SetGCPercent(debug.SetGCPercent(200)) // The agents are to leave the cores to the controller.
	var last convergence
	for _, lsps := range []int{25_000, 100_000} {
		b.Run(fmt.Sprint(lsps), func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			c := newRoutedNetwork(b, simulatedAgents, 20).moveAFifth(lsps)
			if last != (convergence{}) {
				// Each LSP may cost a fifth more than on the rung below.
				report(b, c.seconds/last.seconds, "time-each-of-last", 1.2)
				report(b, c.megabytes/last.megabytes, "memory-each-of-last", 1.2)
			}
			last = c
		})
	}
}

// routedNetwork is a simulated network whose agents report interfaces and tables, and run links' sessions.
type routedNetwork struct {
	*simulatedNetwork
	// found has the links as the controller has named them.
	found *network.Topology
}

type routedLSP struct {
	name     string
	from, to *router
}

func newRoutedNetwork(b *testing.B, routers, cores int) *routedNetwork {
	return &routedNetwork{simulatedNetwork: startSimulatedNetwork(b, routers, newBackbone(routers, cores))}
}

func (n *routedNetwork) nameOf(r *router) string { return n.agents[r.number].name }

// commit gives the controller the nodes, and one further list.
func (n *routedNetwork) commit(list string) {
	var nodes []string
	for _, a := range n.agents {
		nodes = append(nodes, fmt.Sprintf(`{"name": %q, "addresses": [%q], "agent": %q}`, a.name, a.router.loopback, a.addr))
	}
	intent := fmt.Appendf(nil, `{"profiles": [{"name": "default", "interval": "50ms"}], "nodes": [%s], %s}`, strings.Join(nodes, ","), list)
	_, err := n.client.Raw().Set(n.b.Context(), &gnmi.SetRequest{Replace: []*gnmi.Update{{
		Path: &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "network"}}},
		Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: intent}},
	}}})
	rig.Check(n.b, err)
}

// moveAFifth commits LSPs that start and end evenly at the edge, and then has a tenth of the edge
// routers change to their other link.
func (n *routedNetwork) moveAFifth(count int) convergence {
	b, pid, edges := n.b, n.controller.pid, n.backbone.edges
	lsps, entries := make([]routedLSP, count), make([]string, count)
	for i := range lsps {
		from, to := edges[i%len(edges)], edges[(i+1+i/len(edges))%len(edges)]
		lsps[i] = routedLSP{n.nameOf(from) + "-" + n.nameOf(to), from, to}
		entries[i] = fmt.Sprintf(`{"name": %q, "from": %q, "to": %q}`, lsps[i].name, n.nameOf(from), n.nameOf(to))
	}
	idle, started := residentMemory(b, pid), time.Now()
	n.commit(`"lsps": [` + strings.Join(entries, ",") + `]`)
	n.awaitRoutes(lsps, lastOfEachRouter(lsps))
	b.Logf("all were up with their routes %.1f s after the commit", time.Since(started).Seconds())

	moved := n.changeMetrics(lsps)
	spent, started := n.meter(), time.Now()
	for _, a := range n.agents {
		a.reconverge()
	}
	for _, l := range lastOfEachRouter(moved) {
		n.await(func() error { return n.showsRoutes(lspPath(l.name), l) })
	}
	seen, peak := time.Now(), peakMemory(b, pid)
	b.Logf("%d of %d moved; seconds of CPU: %s", len(moved), count, spent(time.Second))
	if len(moved) < count/5 {
		b.Errorf("that is less than a fifth")
	}

	time.Sleep(incidentPatience)
	took := max(seen.Sub(started), n.checkRoutes(lsps).Sub(started)).Seconds()
	report(b, took, "taken-in-s", 5)
	report(b, peak, "peak-MB", 1000)
	n.checkNoIncident()
	return convergence{took / float64(count), (peak - idle) / float64(count)}
}

// incidentPatience gives a wrong incident the time to open.
const incidentPatience = 10 * time.Second

// changeMetrics gives the routers new tables, which their agents have yet to report. It returns the LSPs that move.
func (n *routedNetwork) changeMetrics(lsps []routedLSP) (moved []routedLSP) {
	const every = 9
	before := make([][]*port, len(lsps))
	for i, l := range lsps {
		before[i] = l.from.way(l.to)
	}
	for i := 0; i < len(n.backbone.edges); i += every {
		uplink := n.backbone.edges[i].ports[0]
		uplink.metric, uplink.far.metric = 4*farMetric, 4*farMetric
	}
	n.backbone.adopt(n.backbone.converge())
	for i, l := range lsps {
		if !slices.Equal(before[i], l.from.way(l.to)) {
			moved = append(moved, l)
		}
	}
	return moved
}

// lastOfEachRouter picks an LSP for each ingress. An agent's events are in order, so few stand for all.
func lastOfEachRouter(lsps []routedLSP) (few []routedLSP) {
	picked := map[*router]bool{}
	for _, l := range slices.Backward(lsps) {
		if !picked[l.from] {
			picked[l.from] = true
			few = append(few, l)
		}
	}
	return few
}

var lspsPath = yangtree.MustPath("/network/lsps")

func lspPath(name string) yangtree.Path { return lspsPath[:1].Child("lsps", "name", name) }

// awaitRoutes waits until all LSPs and links are up, and some of the LSPs are seen to have their routes.
func (n *routedNetwork) awaitRoutes(all, checked []routedLSP) {
	n.await(func() error { return n.allUp(len(all)) })
	n.await(func() error {
		if up := n.controller.metrics()[`sessions{kind="link",state="up"}`]; up != 2*n.backbone.links {
			return fmt.Errorf("%d ends of %d links are up", up, n.backbone.links)
		}
		return nil
	})
	links, err := n.client.Get(n.b.Context(), yangtree.MustPath("/network/links"), yangtree.All)
	rig.Check(n.b, err)
	n.found = network.ReadTopology(links.Child("network"))
	if len(checked) == len(all) {
		n.await(func() error { return n.showsRoutes(lspsPath, all...) })
		return
	}
	for _, l := range checked {
		n.await(func() error { return n.showsRoutes(lspPath(l.name), l) })
	}
}

func (n *routedNetwork) showsRoutes(at yangtree.Path, lsps ...routedLSP) error {
	_, err := n.readRoutes(at, lsps)
	return err
}

// checkRoutes compares every LSP's route with the routers' tables, and returns when the last one moved.
func (n *routedNetwork) checkRoutes(lsps []routedLSP) time.Time {
	moved, err := n.readRoutes(lspsPath, lsps)
	rig.Check(n.b, err)
	return moved
}

func (n *routedNetwork) readRoutes(at yangtree.Path, lsps []routedLSP) (lastMove time.Time, err error) {
	root, err := n.client.Get(n.b.Context(), at.Child("state").Child("route"), yangtree.StateOnly)
	if err != nil {
		return lastMove, err
	}
	for _, l := range lsps {
		var want []string
		for _, p := range l.from.way(l.to) {
			hop, _ := n.found.HopBy(n.nameOf(p.router), network.Exit{Interface: p.name})
			want = append(want, hop.Link)
		}
		route := root.Child("network").Child("lsps").Entry(l.name).Child("state").Child("route")
		if !slices.Equal(route.Child("hops").Values(), want) || route.Child("traced") != nil || route.Child("detail") != nil {
			return lastMove, fmt.Errorf("%s takes %v, and the controller shows %s", l.name, want, route.JSON(false))
		}
		if moved, _ := time.Parse(time.RFC3339Nano, route.Child("moved").Value()); moved.After(lastMove) {
			lastMove = moved
		}
	}
	return lastMove, nil
}

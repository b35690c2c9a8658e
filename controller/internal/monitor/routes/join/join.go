// Package join follows a path from router to router: by their tables where those are known, and
// else by a trace, by where the path arrives, and by the topology. It keeps no state.
package join

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/sighting"
	"github.com/pathpulse/pathpulse/internal/network"
)

// maxPlaces bounds the work on one path, whatever the tables say.
const maxPlaces = 512

// Path is what is known of a path besides the tables.
type Path struct {
	Ingress, Egress string
	// FEC is zero unless its labels are those of the kernel's route. No table is read then.
	FEC forwarding.FEC
	// First is how its ingress's session sends, or zero.
	First forwarding.NextHop
	// Delivers says that its session is up.
	Delivers bool
	// Sighting is its latest trace, or nil.
	Sighting *sighting.Sighting
	// Arrival is the hop that its egress heard it on at ArrivalAt, or zero.
	Arrival   network.Hop
	ArrivalAt time.Time
}

// Result is where a path leads.
type Result struct {
	// Route has no Source. It is void if there is a Break.
	Route network.Route
	Break network.Break
	// Length is the number of hops, including those that Route.Hops leaves out. It is 0 if that is not known.
	Length int
	// Tabled says that a table has given at least one hop.
	Tabled bool
	// Unseen is the first router whose table did not lead it on, if there is one.
	Unseen string
	// Unlisted says that it has met a label which was never reported, so it depends on Delivers.
	Unlisted bool
	// Read has the entries that it depends on, whether or not they exist.
	Read []Read
}

// Read is an entry of a router's table.
type Read struct {
	Router *forwarding.Router
	Key    forwarding.Key
}

// place is a packet's arrival at a router.
type place struct {
	node string
	// labels is empty where they are not known. The route to the FEC then stands in for their entry.
	labels forwarding.Stack
	// doubtful says that no current table vouches for some hop on the way here.
	doubtful bool
}

// edge leads from one place to another. Its hop is zero across a gap.
type edge struct {
	from, to int
	hop      network.Hop
}

// walker searches depth first, so the first branch that it follows becomes the route's Hops.
type walker struct {
	Path
	Result
	routers forwarding.Routers

	places []place
	edges  []edge
	// trail has the places from the ingress to the one that is being left.
	trail []int
	// arrived says that the first branch has reached the egress, and uncounted that its length is not known.
	arrived, uncounted bool
	// forked says that there is more than one branch.
	forked bool
	// stacked says that a packet has had several labels, which may steer it through a router twice.
	stacked bool
}

// Walk follows a path along all of its equal-cost branches.
func Walk(routers forwarding.Routers, p Path, now time.Time) Result {
	const usual = 8
	w := walker{Path: p, routers: routers, places: make([]place, 1, usual), edges: make([]edge, 0, usual), trail: make([]int, 1, usual)}
	w.places[0] = place{node: p.Ingress}
	w.Route.Confirmed = now
	w.leaveIngress()

	w.Break.OnBranch = w.Break.Kind != 0 && w.arrived
	w.Route.Hops = slices.Clone(w.Route.Hops) // It is kept for long, so drop the spare room.
	if w.forked {
		w.Route.Branches = w.branches()
	}
	if len(w.Route.Traced) == 0 {
		w.Route.Confirmed = time.Time{}
	}
	if w.uncounted {
		w.Length = 0
	}
	return w.Result
}

func (w *walker) here() place { return w.places[w.trail[len(w.trail)-1]] }

// doubt notes that the next hop was last known to be taken at a time.
func (w *walker) doubt(confirmed time.Time) {
	if confirmed.Before(w.Route.Confirmed) {
		w.Route.Confirmed = confirmed
	}
}

// passed reports whether the trail has a node.
func (w *walker) passed(node string) bool {
	return slices.ContainsFunc(w.trail, func(i int) bool { return w.places[i].node == node })
}

// loops reports whether going on to a place would be going round in a circle.
func (w *walker) loops(to place) bool {
	return slices.ContainsFunc(w.trail, func(i int) bool {
		return w.places[i].node == to.node && (!w.stacked || w.places[i].labels == to.labels)
	})
}

// cross goes on to a place by a hop, or by a gap for the zero hop, and from there to the egress.
func (w *walker) cross(hop network.Hop, to place) {
	w.stacked = w.stacked || to.labels.Depth() > 1
	if loops := w.loops(to); loops && !to.doubtful {
		w.fail(network.Break{Kind: network.Loop, Node: hop.From, Next: hop.To})
		return
	} else if loops || len(w.places) >= maxPlaces {
		hop, to = network.Hop{}, place{node: w.Egress, doubtful: true}
		w.uncounted = true
	}
	w.record(hop, to.doubtful)

	i := slices.Index(w.places, to)
	known := i >= 0
	if !known {
		i = len(w.places)
		w.places = append(w.places, to)
	}
	w.edges = append(w.edges, edge{w.trail[len(w.trail)-1], i, hop})
	switch {
	case to.node == w.Egress:
		w.arrived = true
	case !known:
		w.trail = append(w.trail, i)
		if !w.followTable() {
			w.crossUnseen()
		}
		w.trail = w.trail[:len(w.trail)-1]
	}
}

func (w *walker) record(hop network.Hop, doubtful bool) {
	if !w.arrived {
		w.Length++
	}
	if hop == (network.Hop{}) {
		w.Route.Gapped = true
		return
	}
	if !w.arrived {
		w.Route.Hops = append(w.Route.Hops, hop)
	}
	if doubtful && !slices.Contains(w.Route.Traced, hop) {
		w.Route.Traced = append(w.Route.Traced, hop)
	}
}

// fail notes a break. The first one counts.
func (w *walker) fail(b network.Break) {
	if w.Break == (network.Break{}) {
		w.Break = b
	}
}

// branches returns the hops that the egress can be reached without.
func (w *walker) branches() (hops []network.Hop) {
	for _, e := range w.edges {
		if e.hop == (network.Hop{}) || slices.Contains(hops, e.hop) {
			continue
		}
		if !slices.Contains(w.Route.Hops, e.hop) || w.reachesWithout(e.hop, 0, make([]bool, len(w.places))) {
			hops = append(hops, e.hop)
		}
	}
	return hops
}

func (w *walker) reachesWithout(hop network.Hop, from int, visited []bool) bool {
	visited[from] = true
	return w.places[from].node == w.Egress || slices.ContainsFunc(w.edges, func(e edge) bool {
		return e.from == from && e.hop != hop && !visited[e.to] && w.reachesWithout(hop, e.to, visited)
	})
}

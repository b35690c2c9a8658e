package grey

import (
	"fmt"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/network"
)

// The scenarios of package monitor have whole networks. This one has only routes, and is told its numbers.

// packetRate is that of a session at 50 ms.
const packetRate = 23

type testNetwork struct {
	correlate.Evidence // What a Diagnoser does not use is nil.
	topology           *network.Topology
	paths              map[network.PathID]*correlate.Observation
	crossing           map[network.Hop][]*correlate.Observation

	d         *Diagnoser
	others    *correlate.Tracker
	now       time.Time
	seconds   int64
	incidents map[string]correlate.Incident
}

func newTestNetwork() *testNetwork {
	n := &testNetwork{
		topology: network.NewTopology(), paths: map[network.PathID]*correlate.Observation{}, crossing: map[network.Hop][]*correlate.Observation{},
		now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), incidents: map[string]correlate.Incident{},
	}
	n.d, n.others = New(n), correlate.NewTracker("A", nil, n.now)
	return n
}

func (n *testNetwork) Topology() *network.Topology                          { return n.topology }
func (n *testNetwork) Observation(id network.PathID) *correlate.Observation { return n.paths[id] }
func (n *testNetwork) Maintenance(string) *intended.Window                  { return nil }
func (n *testNetwork) Agents() map[string]correlate.Agent                   { return nil }

func (n *testNetwork) Crossing(hop network.Hop) iter.Seq[*correlate.Observation] {
	return slices.Values(n.crossing[hop])
}

// hops returns those through some routers, and adds their links.
func (n *testNetwork) hops(routers ...string) (hops []network.Hop) {
	for i, to := range routers[1:] {
		from := routers[i]
		name := min(from, to) + "-" + max(from, to)
		if _, known := n.topology.Link(name); !known {
			n.topology.SetLink(network.Link{Name: name, A: network.End{Node: from}, Z: network.End{Node: to}})
		}
		hops = append(hops, network.Hop{Link: name, From: from, To: to})
	}
	return hops
}

// add adds a path that is up, through some routers.
func (n *testNetwork) add(id network.PathID, routers ...string) *correlate.Observation {
	o := &correlate.Observation{Status: correlate.Up}
	o.ID, o.Ingress, o.Egress = id, routers[0], routers[len(routers)-1]
	o.Measuring = intended.Measuring{Interval: 50 * time.Millisecond, SizeInterval: time.Minute, Loss: 1e-4, Delay: 10 * time.Millisecond, Size: math.MaxUint32}
	o.Multipoint, o.TwoWay = id.Kind == network.Tree, id.Kind == network.Pseudowire
	n.paths[id] = o
	n.route(o, network.Route{Hops: n.hops(routers...)})
	return o
}

func (n *testNetwork) route(o *correlate.Observation, r network.Route) {
	for _, hop := range slices.Concat(o.Route().AllHops(), o.Back) {
		n.crossing[hop] = slices.DeleteFunc(n.crossing[hop], func(other *correlate.Observation) bool { return other == o })
	}
	r.Source, r.Since = network.FromTables, n.now
	o.SetRoute(r, n.now)
	if o.TwoWay {
		o.Back = network.Reversed(r.Hops)
	}
	for _, hop := range slices.Concat(r.AllHops(), o.Back) {
		n.crossing[hop] = append(n.crossing[hop], o)
	}
	n.d.Changed(o, n.now)
}

// second lets one pass, at the end of which each of some nodes sends a message, and readings come.
func (n *testNetwork) second(nodes []string, readings []Reading) {
	n.now = n.now.Add(time.Second)
	n.seconds++
	for _, node := range nodes {
		n.d.Hear(&bus.Measurements{Node: node, BootID: "1", Uptime: 1000 * n.seconds}, n.now)
	}
	for i := range readings {
		n.d.Measure(&readings[i], n.now)
	}
	for _, in := range n.d.Tick(n.others, n.now).Changed {
		n.incidents[in.ID] = in
	}
}

// run has each end of each path read in each second, as changed by a function.
func (n *testNetwork) run(seconds int, change func(r *Reading)) {
	for range seconds {
		var nodes []string
		var readings []Reading
		for _, o := range n.paths {
			nodes = append(nodes, o.Ingress, o.Egress)
			for _, atFar := range []bool{true, false} {
				r := Reading{Path: o, AtFar: atFar, Received: packetRate, Since: n.now}
				r.Loss.Run = 1
				change(&r)
				if atFar || !o.Multipoint {
					readings = append(readings, r)
				}
			}
		}
		slices.Sort(nodes)
		n.second(slices.Compact(nodes), readings)
	}
}

func (r *Reading) lose(packets int64) { r.Lost, r.Received = packets, r.Received-packets }

// told returns each incident's status and summary.
func (n *testNetwork) told() (all []string) {
	for _, in := range n.incidents {
		all = append(all, fmt.Sprint(in.Status(), ": ", in.Summary))
	}
	slices.Sort(all)
	return all
}

package plan

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// firstAdjacencySID is where the search starts for one that a link lacks.
const firstAdjacencySID = 15001

// completeSIDs gives the routers of a lab with planned loops the SIDs that they lack. A node that
// sends loops is a server, and gets none.
func completeSIDs(intent *Network) {
	if len(intent.LoopPlans) == 0 {
		return
	}
	senders, indexes := map[string]bool{}, map[uint32]bool{}
	for _, plan := range intent.LoopPlans {
		senders[plan.GetFrom()] = true
	}
	for _, node := range intent.Nodes {
		if node.NodeSid != nil {
			indexes[*node.NodeSid] = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(intent.Nodes)) {
		if node := intent.Nodes[name]; node.NodeSid == nil && !senders[name] {
			node.NodeSid = new(takeFree(indexes, 1))
		}
	}

	labels := map[string]map[uint32]bool{}
	for name := range intent.Nodes {
		labels[name] = map[uint32]bool{}
	}
	eachAdjacency(intent, func(_, node string, sid **uint32) {
		if *sid != nil {
			labels[node][**sid] = true
		}
	})
	eachAdjacency(intent, func(_, node string, sid **uint32) {
		if *sid == nil && !senders[node] {
			*sid = new(takeFree(labels[node], firstAdjacencySID))
		}
	})
}

func takeFree(taken map[uint32]bool, n uint32) uint32 {
	for taken[n] {
		n++
	}
	taken[n] = true
	return n
}

// eachAdjacency visits both ends of each link, in order.
func eachAdjacency(intent *Network, visit func(link, node string, sid **uint32)) {
	for _, name := range slices.Sorted(maps.Keys(intent.Links)) {
		if link := intent.Links[name]; link.A != nil && link.Z != nil {
			visit(name, link.A.GetNode(), &link.A.AdjacencySid)
			visit(name, link.Z.GetNode(), &link.Z.AdjacencySid)
		}
	}
}

// segments is what an intent says of Segment Routing.
type segments struct {
	*Network
	// plan has the defaults. It is nil if there is none.
	plan *model.PathpulseNetwork_Network_LoopPlans
}

func segmentsOf(intent *Network) segments {
	s := segments{Network: intent}
	if names := slices.Sorted(maps.Keys(intent.LoopPlans)); len(names) > 0 {
		s.plan = intent.LoopPlans[names[0]]
	}
	return s
}

// label returns the one by which a router knows a node's SID.
func (s segments) label(node, readBy string) mpls.Label {
	srgb, _ := mpls.ParseBlock(cmp.Or(s.Nodes[readBy].GetSrgb(), s.plan.GetSrgb())) // The controller reports a bad one.
	return srgb.First + mpls.Label(s.Nodes[node].GetNodeSid())
}

func (s segments) metric(link string) uint64 {
	return uint64(cmp.Or(s.Links[link].GetMetric(), s.plan.GetMetric(), 1))
}

// routers returns those that have a node SID, in order.
func (s segments) routers() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.Nodes)), func(name string) bool { return s.Nodes[name].NodeSid == nil })
}

// nameLabels adds the labels of all SIDs to a set.
func (s segments) nameLabels(named map[mpls.Label]bool) {
	routers := s.routers()
	for _, node := range routers {
		for _, readBy := range routers {
			named[s.label(node, readBy)] = true
		}
	}
	eachAdjacency(s.Network, func(_, _ string, sid **uint32) {
		if *sid != nil {
			named[mpls.Label(**sid)] = true
		}
	})
}

// installSegments does what an IGP would, but that it takes one of several equal ways, and never reroutes.
func (r *round) installSegments(s segments) (problems []error) {
	add := func(name string, at yangtree.Path, entries ...entry) {
		if err := r.commit(name, at, entries); err != nil {
			problems = append(problems, err)
		}
	}
	eachAdjacency(s.Network, func(name, node string, sid **uint32) {
		link, _ := r.graph.Link(name)
		if hop, wired := link.Leaving(node); wired && *sid != nil {
			add(name, entryPath("links", name), r.forwarding(hop, mpls.Label(**sid), nil))
		}
	})
	for _, node := range s.routers() {
		var entries []entry
		for _, hop := range r.hopsTowards(s, node) {
			var out mpls.Stack
			if hop.To != node { // The penultimate hop pops.
				out = mpls.Stack{s.label(node, hop.To)}
			}
			entries = append(entries, r.forwarding(hop, s.label(node, hop.From), out))
		}
		add(node, entryPath("nodes", node), entries...)
	}
	return problems
}

func (r *round) forwarding(hop network.Hop, in mpls.Label, out mpls.Stack) entry {
	return entry{nodeLabel{hop.From, in}, labelswitch.Rule{Outputs: []labelswitch.Output{{Port: r.port(hop), Labels: out}}}}
}

// hopsTowards returns each router's next hop on its cheapest way to a node.
func (r *round) hopsTowards(s segments, node string) map[string]network.Hop {
	costs, next := map[string]uint64{node: 0}, map[string]network.Hop{}
	for queue := []string{node}; len(queue) > 0; queue = queue[1:] {
		for _, back := range r.graph.Leaving(queue[0]) {
			cost := costs[back.From] + s.metric(back.Link)
			router := s.Nodes[back.To]
			if old, reached := costs[back.To]; router != nil && router.NodeSid != nil && (!reached || cost < old) {
				costs[back.To], next[back.To] = cost, back.Reverse()
				queue = append(queue, back.To)
			}
		}
	}
	return next
}

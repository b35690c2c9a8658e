// Package planner plans the loops with which one agent watches the links of a Segment Routing
// network (RFC 8403). It is a pure function of the network.
//
// Each loop goes to one end of a link, crosses the link and comes back over it by adjacency SIDs
// (RFC 8403 §4.2), and returns to the agent. A link gets two, which reach it in different ways:
//
//   - A pinned loop has an adjacency SID for every hop. It never moves, so it says where a cut is
//     whatever the IGP does. But it is deep, and it sees nothing beyond a cut.
//   - A routed loop goes there and back by node SIDs. It is shallow, and is led round a cut
//     elsewhere. But it may take any equal-cost way, so it vouches only for its own link.
//
// Where the pinned loop is too deep, a routed loop to the link's other end takes its place. Some
// routers also get a bypass, which tells them from the link that all their loops arrive by.
//
// A link's loops depend only on the ways to it, so a change elsewhere leaves them as they are.
package planner

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Network is what a plan is made from.
type Network struct {
	// Sender is the node whose agent sends the loops. MaxDepth is the most labels that it may push.
	Sender   string
	MaxDepth int
	Links    []Link
	// NodeSIDs has the index of each node that has one.
	NodeSIDs map[string]uint32
	// SRGBStart has the first label of each node's SRGB.
	SRGBStart map[string]mpls.Label
}

// Link is a link with its SIDs.
type Link struct {
	network.Link
	// SIDAtA and SIDAtZ are the labels with which each end sends over it. They are zero if not given.
	SIDAtA, SIDAtZ mpls.Label
	// Metric is zero if it is not given.
	Metric uint32
}

func (l Link) sidAt(node string) mpls.Label {
	if node == l.A.Node {
		return l.SIDAtA
	}
	return l.SIDAtZ
}

// Loop is a label stack that brings a packet back to the sender.
type Loop struct {
	// Name is unique in its plan, and starts with that of a link.
	Name   string
	Labels mpls.Stack
	// Hops are those that it is sure to take, both ways. The first leaves the sender, and the last is
	// the link that it is for.
	Hops []network.Hop
	// Via is the router that it is routed to and back from, or empty if it is pinned.
	Via string
	// Likely has, in order, the other links that it may take while the IGP has the metrics of the
	// intent and has lost no link. Possible has those that it may take at all.
	Likely, Possible []string
}

// Link returns the link that it is for.
func (l *Loop) Link() string { return l.Hops[len(l.Hops)-1].Link }

// MayCross reports whether a cut of a link may take the loop down, in a network with no other fault.
func (l *Loop) MayCross(link string) bool {
	_, likely := slices.BinarySearch(l.Likely, link)
	return likely || network.Crosses(l.Hops, link)
}

// Plan is the loops of a network, and what they cannot do.
type Plan struct {
	// Loops are in order of name, and Gaps in order of link.
	Loops []Loop
	Gaps  []Gap
	// Links counts those that are to be watched.
	Links int
}

// New plans the loops of a network.
func New(n Network) Plan {
	p := newPlanner(n)
	var plan Plan
	for _, link := range p.watched {
		plan.Loops = append(plan.Loops, p.loopsOf(link)...)
	}
	plan.Loops = append(plan.Loops, p.bypasses(plan.Loops)...)
	slices.SortFunc(plan.Loops, func(a, b Loop) int { return cmp.Compare(a.Name, b.Name) })
	plan.Links = len(p.watched)
	plan.Gaps = p.gaps(plan.Loops)
	return plan
}

// planner is the work on one plan.
type planner struct {
	Network
	links map[string]Link
	// watched are in order of name.
	watched []Link
	// pinnable has the links that a loop can cross both ways.
	pinnable *network.Topology
	// tree leads from the sender along those.
	tree tree
	// entrances are the hops by which a loop can leave the sender. singleHomed says that it has no other link.
	entrances   []network.Hop
	singleHomed bool
	igp         *igp
}

func newPlanner(n Network) *planner {
	p := &planner{Network: n, links: map[string]Link{}, pinnable: network.NewTopology()}
	atSender := 0
	for _, link := range n.Links {
		p.links[link.Name] = link
		if _, leaves := link.Leaving(n.Sender); leaves {
			atSender++
		}
	}
	p.singleHomed = atSender == 1
	for _, name := range slices.Sorted(maps.Keys(p.links)) {
		link := p.links[name]
		if link.Unmonitored {
			continue
		}
		p.watched = append(p.watched, link)
		if p.obstacle(link) == "" {
			p.pinnable.SetLink(link.Link)
		}
	}
	p.entrances = p.pinnable.Leaving(n.Sender)
	p.tree = newTree(p.pinnable, n.Sender, "")
	p.igp = newIGP(n)
	return p
}

// loopsOf returns a link's own loops.
func (p *planner) loopsOf(link Link) (loops []Loop) {
	if p.obstacle(link) != "" {
		return nil
	}
	hops := link.Hops()
	slices.SortStableFunc(hops[:], func(a, b network.Hop) int { return p.tree.compare(a.From, b.From) })
	if way, reached := p.tree[hops[0].From]; reached {
		if loop, fits := p.pinned(append(slices.Clip(way), hops[0])); fits {
			loop.Name = link.Name + ":pinned"
			loops = append(loops, loop)
		}
	}
	if len(loops) > 0 && len(loops[0].Hops) <= 2 {
		return loops // No IGP leads to it in another way.
	}

	// The way to the nearer end does not cross the link, nor any link that lies beyond it.
	slices.SortStableFunc(hops[:], func(a, b network.Hop) int { return cmp.Compare(p.cost(a.From), p.cost(b.From)) })
	for _, hop := range hops {
		if loop, fits := p.routed([]network.Hop{hop}); fits && len(loops) < 2 {
			loop.Name = link.Name + ":via-" + hop.From
			loops = append(loops, loop)
		}
	}
	return loops
}

// entranceTo returns the hop by which routed loops to a node leave the sender.
func (p *planner) entranceTo(node string) (best network.Hop, found bool) {
	for _, hop := range p.entrances {
		cost, reaches := p.igp.cost(hop.To, node)
		if !reaches {
			continue
		}
		if least, _ := p.igp.cost(best.To, node); !found || cost < least {
			best, found = hop, true
		}
	}
	return best, found
}

// cost returns that of the IGP's way to a node from its entrance, or zero if there is none.
func (p *planner) cost(node string) uint64 {
	entrance, _ := p.entranceTo(node)
	cost, _ := p.igp.cost(entrance.To, node)
	return cost
}

// pinned returns the loop that takes some hops from the sender, and the same back.
func (p *planner) pinned(hops []network.Hop) (_ Loop, fits bool) {
	labels := p.adjacencySIDs(slices.Concat(hops, network.Reversed(hops)))
	return Loop{Labels: labels, Hops: hops}, len(labels) <= p.MaxDepth
}

// routed returns the loop that goes by a node SID to the start of some hops, takes them there and
// back, and is routed to the sender (RFC 8403 §4.1).
func (p *planner) routed(hops []network.Hop) (_ Loop, fits bool) {
	via := hops[0].From
	entrance, found := p.entranceTo(via)
	gateway := entrance.To
	there, hasSID := p.nodeSID(via, gateway)
	if !found || !hasSID || via == gateway || via == p.Sender || hops[len(hops)-1].To == p.Sender {
		return Loop{}, false
	}
	labels := slices.Concat(mpls.Stack{there}, p.adjacencySIDs(slices.Concat(hops, network.Reversed(hops))))
	// With the gateway's SID, no other router needs a route to the sender.
	back, hasSID := p.nodeSID(gateway, via)
	switch {
	case hasSID && (len(labels) < p.MaxDepth || !p.singleHomed):
		labels = slices.Concat(labels, mpls.Stack{back}, p.adjacencySIDs([]network.Hop{entrance.Reverse()}))
	case !p.singleHomed: // IP routing might bring it back over any of the sender's links.
		return Loop{}, false
	}
	likely, possible := p.igp.links(gateway, via)
	loop := Loop{Labels: labels, Hops: slices.Concat([]network.Hop{entrance}, hops), Via: via, Likely: likely, Possible: possible}
	return loop, len(labels) <= p.MaxDepth
}

// nodeSID returns the label that leads to a node, as another router reads it.
func (p *planner) nodeSID(node, readBy string) (_ mpls.Label, exists bool) {
	index, exists := p.NodeSIDs[node]
	return p.SRGBStart[readBy] + mpls.Label(index), exists
}

// adjacencySIDs returns the labels for some hops. The sender needs none to choose a link, and its
// only neighbour none to reach it.
func (p *planner) adjacencySIDs(hops []network.Hop) (labels mpls.Stack) {
	for _, hop := range hops {
		if p.needsSID(hop) {
			labels = append(labels, p.links[hop.Link].sidAt(hop.From))
		}
	}
	return labels
}

func (p *planner) needsSID(hop network.Hop) bool {
	return hop.From != p.Sender && (hop.To != p.Sender || !p.singleHomed)
}

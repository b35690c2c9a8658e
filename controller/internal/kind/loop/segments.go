package loop

import (
	"cmp"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind/loop/planner"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// maxLinks bounds the work on a plan, which any change of the topology does again.
const maxLinks = 1000

// readNetwork gathers and checks the SIDs that a plan is made from.
func (c commit) readNetwork(r compile.Ref, in *intentEntry, sender *intended.Node) (planner.Network, error) {
	n := planner.Network{
		Sender: sender.Name, MaxDepth: cmp.Or(sender.MaxLabelDepth, mpls.MaxDepth),
		NodeSIDs: map[string]uint32{}, SRGBStart: map[string]mpls.Label{},
	}
	links := c.Links()
	if len(links) > maxLinks {
		return n, r.Refuse("", "the network has %d links, and loops are planned for at most %d; give each part of it a controller of its own", len(links), maxLinks)
	}
	usual, err := mpls.ParseBlock(in.GetSrgb())
	if err != nil {
		return n, r.Refuse("srgb", "%v", err)
	}
	srgbs, err := c.readNodes(&n, usual)
	if err != nil {
		return n, err
	}
	taken := adjacencySIDs{}
	for _, link := range links {
		entry := c.Entry(compile.LinkRef(link.Name))
		l := planner.Link{Link: link, Metric: cmp.Or(compile.Number(entry.Child("metric")), in.GetMetric())}
		for _, side := range [...]string{"a", "z"} {
			sid := mpls.Label(compile.Number(entry.Child(side).Child("adjacency-sid")))
			node := entry.Child(side).Child("node").Value()
			if sid == 0 {
				continue
			}
			if err := taken.add(link, side, node, sid, srgbs[node]); err != nil {
				return n, err
			}
			if node == link.A.Node {
				l.SIDAtA = sid
			} else {
				l.SIDAtZ = sid
			}
		}
		n.Links = append(n.Links, l)
	}
	return n, nil
}

// readNodes fills in the node SIDs, and returns each node's SRGB.
func (c commit) readNodes(n *planner.Network, usual mpls.Block) (map[string]mpls.Block, error) {
	srgbs, owners := map[string]mpls.Block{}, map[uint32]string{}
	var highest, narrowest string
	for entry := range c.List("nodes").Entries() {
		name := entry.Child("name").Value()
		srgb := usual
		if own := entry.Child("srgb"); own != nil {
			var err error
			if srgb, err = mpls.ParseBlock(own.Value()); err != nil {
				return nil, compile.NodeRef(name).Refuse("srgb", "%v", err)
			}
		}
		srgbs[name], n.SRGBStart[name] = srgb, srgb.First
		if entry.Child("node-sid") == nil {
			continue
		}
		index := compile.Number(entry.Child("node-sid"))
		if owner, taken := owners[index]; taken {
			return nil, compile.NodeRef(name).Refuse("node-sid", "node %q has %d too; each node needs its own", owner, index)
		}
		owners[index], n.NodeSIDs[name] = name, index
		if highest == "" || index > n.NodeSIDs[highest] {
			highest = name
		}
		if narrowest == "" || srgb.Size() < srgbs[narrowest].Size() {
			narrowest = name
		}
	}
	if index, srgb := n.NodeSIDs[highest], srgbs[narrowest]; highest != "" && index >= srgb.Size() {
		return nil, compile.NodeRef(highest).Refuse("node-sid", "%d is beyond the SRGB of node %q, %v, which takes 0 to %d; give the index, and not the label",
			index, narrowest, srgb, srgb.Size()-1)
	}
	return srgbs, nil
}

// adjacencySIDs has the link that each node's labels stand for.
type adjacencySIDs map[nodeLabel]string

type nodeLabel struct {
	node  string
	label mpls.Label
}

func (taken adjacencySIDs) add(link network.Link, side, node string, sid mpls.Label, srgb mpls.Block) error {
	r, leaf := compile.LinkRef(link.Name), side+"/adjacency-sid"
	switch other, isTaken := taken[nodeLabel{node, sid}]; {
	case node == "":
		return r.Refuse(leaf, "the end has no node, so it is not known whose label this is; give both ends theirs")
	case isTaken:
		return r.Refuse(leaf, "node %q has %v for link %q too; each link needs its own", node, sid, other)
	case srgb.Contains(sid):
		return r.Refuse(leaf, "%v is in the SRGB of node %q, %v; give the label of the adjacency, or the right srgb", sid, node, srgb)
	}
	taken[nodeLabel{node, sid}] = link.Name
	return nil
}

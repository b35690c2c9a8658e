package compile

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/model/schema"
)

// CheckInterface refuses a name that a node's agent would refuse. Other routers
// name their interfaces as they like.
func CheckInterface(r Ref, leaf string, node *intended.Node, name string) error {
	if !node.HasAgent() {
		return nil
	}
	if err := schema.CheckAgentInterface(name); err != nil {
		return r.Refuse(leaf, "%q at node %q %v", name, node.Name, err)
	}
	return nil
}

// checkLinkInterfaces looks at the links that changed, or at all of them if a node
// has been given an agent.
func (p *Plan) checkLinkInterfaces() {
	links := slices.Sorted(maps.Keys(p.change.Links))
	if p.agentAdded() {
		links = links[:0]
		for entry := range p.intent.Child(linkList).Entries() {
			links = append(links, entry.Child("name").Value())
		}
	}
	for _, name := range links {
		if l, ok := p.Link(name); ok {
			p.OK(CheckInterface(LinkRef(name), "a/interface", p.Node(l.A.Node), l.A.Interface))
			p.OK(CheckInterface(LinkRef(name), "z/interface", p.Node(l.Z.Node), l.Z.Interface))
		}
	}
}

// agentAdded reports whether a node that had no agent has one now.
func (p *Plan) agentAdded() bool {
	for name, node := range p.change.Nodes {
		if old := p.was.nodes[name]; node.HasAgent() && old != nil && !old.HasAgent() {
			return true
		}
	}
	return false
}

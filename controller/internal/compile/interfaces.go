package compile

import "github.com/pathpulse/pathpulse/internal/model/schema"

// checkInterface refuses a name that a node's agent would refuse. Other routers
// name their interfaces as they like.
func checkInterface(r ref, leaf string, node *Node, name string) error {
	if !node.managed() {
		return nil
	}
	if err := schema.CheckAgentInterface(name); err != nil {
		return r.refuse(leaf, "%q at node %q %v", name, node.Name, err)
	}
	return nil
}

// checkLinkInterfaces looks at the links that changed, or at all of them if a node
// has been given an agent.
func (p *planner) checkLinkInterfaces() {
	links := sortedKeys(p.Links)
	if p.agentAdded() {
		links = links[:0]
		for entry := range p.network.Child(linkList).Entries() {
			links = append(links, entry.Child("name").Value())
		}
	}
	for _, name := range links {
		if l := p.link(name); l != nil {
			p.ok(checkInterface(ref{linkList, name}, "a/interface", p.node(l.a.node), l.a.iface))
			p.ok(checkInterface(ref{linkList, name}, "z/interface", p.node(l.z.node), l.z.iface))
		}
	}
}

// agentAdded reports whether a node that had no agent has one now.
func (p *planner) agentAdded() bool {
	for name, node := range p.Nodes {
		if old := p.was.nodes[name]; node.managed() && old != nil && !old.managed() {
			return true
		}
	}
	return false
}

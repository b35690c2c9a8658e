package compile

import (
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	ingressList = "ingress-session"
	returnList  = "return-path"
	bindingList = "egress-binding"
)

func instancePath() yangtree.Path {
	return yangtree.Path{{Name: "routing"}, {Name: "control-plane-protocols"}}.
		Child("control-plane-protocol", "type", "bfdv1", "name", schema.ControllerInstance)
}

var mplsPath = instancePath().Child("bfd").Child("mpls")

func entryPath(list, name string) yangtree.Path { return mplsPath.Child(list, "name", name) }

// placeKeys gives each router the key chains that it uses, and no others.
func (p *planner) placeKeys(uses map[keyUse]int) {
	for r := range p.changed(chainList) {
		for node := range p.was.routers {
			if use := (keyUse{node, r.name}); p.was.keyUsers.Len(use) > 0 {
				uses[use] += 0 // The same users get the new keys.
			}
		}
	}
	for use, change := range uses {
		if p.was.keyUsers.Len(use)+change == 0 {
			p.put(use.node, chainPath(use.chain), nil)
		} else if chain, err := p.keyChain(use.chain); p.ok(err) {
			p.put(use.node, chainPath(use.chain), chain.entry)
		}
	}
}

func (p *planner) router(node string) *yangtree.Node {
	for _, config := range [...]*yangtree.Node{p.Routers[node], p.was.routers[node]} {
		if config != nil {
			return config
		}
	}
	return schema.Router().Empty()
}

func (p *planner) put(node string, at yangtree.Path, value *yangtree.Node) {
	if !p.node(node).configured() {
		return
	}
	if config, err := p.router(node).Put(at, value); p.ok(err) {
		p.Routers[node] = config
	}
}

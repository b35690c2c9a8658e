package compile

import (
	"net/netip"
	"slices"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func instancePath() yangtree.Path {
	return yangtree.Path{{Name: "routing"}, {Name: "control-plane-protocols"}}.
		Child("control-plane-protocol", "type", "bfdv1", "name", schema.ControllerInstance)
}

// BFDPath returns the container that holds all that the controller puts on a router, but for keys.
func BFDPath() yangtree.Path { return instancePath().Child("bfd") }

// MPLSPath returns the container that holds a router's entries for LSPs and trees.
func MPLSPath() yangtree.Path { return mplsPath }

var mplsPath = slices.Clip(BFDPath().Child("mpls"))

// Put makes a router's entry from its generated struct, and places it.
func (f *Footprint) Put(node string, at yangtree.Path, entry ygot.GoStruct) error {
	value, err := schema.Router().Encode(at, entry)
	f.Place(node, at[:len(at)-1], value)
	return err
}

// AddrLeaf returns the leaf for an address, which is absent if that is not valid.
func AddrLeaf(addr netip.Addr) *string {
	if !addr.IsValid() {
		return nil
	}
	return new(addr.String())
}

// placeKeys gives each router the key chains that it uses, and no others.
func (p *Plan) placeKeys(uses map[keyUse]int) {
	for r := range p.Changed(chainList) {
		for node := range p.was.routers {
			if use := (keyUse{node, r.Name}); p.was.keyUsers.Len(use) > 0 {
				uses[use] += 0 // The same users get the new keys.
			}
		}
	}
	for use, change := range uses {
		if p.was.keyUsers.Len(use)+change == 0 {
			p.put(use.node, chainPath(use.chain), nil)
		} else if chain, err := p.keyChain(use.chain); p.OK(err) {
			p.put(use.node, chainPath(use.chain), chain.entry)
		}
	}
}

func (p *Plan) router(node string) *yangtree.Node {
	for _, config := range [...]*yangtree.Node{p.change.Routers[node], p.was.routers[node]} {
		if config != nil {
			return config
		}
	}
	return schema.Router().Empty()
}

func (p *Plan) put(node string, at yangtree.Path, value *yangtree.Node) {
	if !p.Node(node).Managed() {
		return
	}
	if config, err := p.router(node).Put(at, value); p.OK(err) {
		p.change.Routers[node] = config
	}
}

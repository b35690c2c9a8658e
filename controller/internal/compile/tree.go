package compile

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Tree is a monitored multipoint LSP.
type Tree struct {
	Name, Head string
	AdminDown  bool
	// Branches has each link as the tree takes it, parents before their children.
	Branches []correlate.Hop
	Tails    []Tail
}

// Tail is the path from a tree's head to one of its tails.
type Tail struct {
	correlate.Path
	// Address is what the head knows the tail by. An unmanaged one may have none.
	Address netip.Addr
	Active  bool
}

// treeDraft is a tree on its way to being derived.
type treeDraft struct {
	Tree
	footprint
	ref   ref
	node  *yangtree.Node
	in    model.PathpulseNetwork_Network_Trees
	head  *Node
	fec   lspping.Tree
	ipv6  bool
	timer *profile
	// routes leads from the head to each node of the tree.
	routes        map[string][]correlate.Hop
	discriminator uint32
}

func (p *planner) planTrees() {
	for _, r := range p.due(treeList) {
		if p.entry(r) == nil {
			p.Trees[r.name], p.footprints[r] = nil, nil
		} else if d, err := p.deriveTree(r); p.ok(err) {
			p.Trees[r.name], p.footprints[r] = &d.Tree, &d.footprint
		}
	}
}

func (p *planner) deriveTree(r ref) (*treeDraft, error) {
	d := &treeDraft{ref: r, node: p.entry(r)}
	if err := yangtree.Decode(d.node, &d.in); err != nil {
		return nil, err
	}
	for _, step := range [...]func(*treeDraft) error{p.findHead, p.growTree, p.findTails, p.checkBootstrap, p.placeTree} {
		if err := step(d); err != nil {
			return nil, err
		}
	}
	return d, nil
}

func (p *planner) findHead(d *treeDraft) (err error) {
	d.Name, d.Head, d.AdminDown = d.ref.name, d.in.GetHead(), d.in.GetAdminDown()
	if d.head = p.node(d.Head); d.head == nil {
		return d.ref.refuse("head", "%s", undefined("node", d.Head))
	}
	if d.head.foreign() {
		return d.ref.refuse("head", "%s", inexpressible(d.Head, "a tree"))
	}
	var name string
	if d.timer, name, err = p.profileOf(d.ref, d.in.Profile); err != nil {
		return err
	}
	d.sources, d.keyChain = []ref{{nodeList, d.Head}, {profileList, name}}, d.timer.keyChain

	root := d.head.firstAddress()
	if d.fec, err = fecmodel.Tree(d.ref.path(), d.node.Child("fec"), root); err != nil {
		return err
	}
	d.ipv6 = d.fec.Address().Is6()
	switch to := address(d.in.GetDestination()); {
	case d.head.managed() && !d.head.address(d.ipv6).IsValid():
		return d.ref.refuse("", "its FEC is %s, and node %q has no such address to send from", family(d.ipv6), d.Head)
	case to.IsValid() && (!ipudp.IsOAM(to) || to.Is6() != d.ipv6):
		return d.ref.refuse("destination", "%s is not an %s address in %s", to, family(d.ipv6), ipudp.OAMRanges)
	}
	return nil
}

// growTree gives the links their direction, outwards from the head.
func (p *planner) growTree(d *treeDraft) error {
	touching := map[string][]string{}
	for _, name := range d.in.Links {
		l := p.link(name)
		if l == nil {
			return d.ref.refuse("links", "%s", undefined("link", name))
		}
		touching[l.a.node], touching[l.z.node] = append(touching[l.a.node], name), append(touching[l.z.node], name)
		d.sources = append(d.sources, ref{linkList, name})
	}
	d.routes = map[string][]correlate.Hop{d.Head: nil}
	taken := map[string]bool{}
	for queue := []string{d.Head}; len(queue) > 0; queue = queue[1:] {
		for _, name := range touching[queue[0]] {
			if taken[name] {
				continue
			}
			_, far, _ := p.link(name).from(queue[0])
			if _, reached := d.routes[far.node]; reached {
				return d.ref.refuse("links", "link %q reaches %q a second time, which makes a loop", name, far.node)
			}
			hop := correlate.Hop{Link: name, From: queue[0], To: far.node}
			taken[name], d.routes[far.node] = true, append(slices.Clip(d.routes[queue[0]]), hop)
			d.Branches, queue = append(d.Branches, hop), append(queue, far.node)
		}
	}
	return nil
}

func (p *planner) findTails(d *treeDraft) error {
	observable := 0
	for _, name := range slices.Sorted(maps.Keys(d.in.Tails)) {
		node, at := p.node(name), d.tailPath(name)
		switch {
		case node == nil:
			return yangtree.Errorf(at, "%s", undefined("node", name))
		case node.foreign():
			return yangtree.Errorf(at, "%s", inexpressible(name, "a tree"))
		case name == d.Head:
			return yangtree.Errorf(at, "it is the head")
		case d.routes[name] == nil:
			return yangtree.Errorf(at, "the tree's links do not lead to it from the head %q", d.Head)
		}
		mode := cmp.Or(d.in.Tails[name].Mode, d.in.GetTailMode())
		tail := Tail{Address: node.address(d.ipv6), Active: mode == model.PathpulseNetwork_TailMode_active, Path: correlate.Path{
			Name: correlate.TailName(d.Name, name), Ingress: d.Head, Egress: name, Hops: d.routes[name], Tree: d.Name,
			Detection: d.timer.interval * time.Duration(d.timer.multiplier),
		}}
		if tail.Active && !tail.Address.IsValid() {
			return yangtree.Errorf(at, "it is active, and has no %s address for the head to know it by; give the node one, or make it silent", family(d.ipv6))
		}
		if node.managed() || tail.Active && d.head.managed() {
			observable++
		}
		d.Tails, d.sources = append(d.Tails, tail), append(d.sources, ref{nodeList, name})
	}
	if observable == 0 {
		return d.ref.refuse("", "no tail has an agent or reports to one, so nothing could monitor it")
	}
	for i := range d.Tails {
		d.Tails[i].TreeTails = observable
	}
	for _, name := range d.in.Links {
		if _, reached := d.routes[p.link(name).a.node]; !reached {
			return d.ref.refuse("links", "link %q is not connected to the head %q", name, d.Head)
		}
	}
	return nil
}

func (d *treeDraft) tailPath(node string) yangtree.Path {
	return d.ref.path().Child("tails", "node", node)
}

func (p *planner) checkBootstrap(d *treeDraft) error {
	how := d.in.GetBootstrap()
	byBGP := how == model.PathpulseTypes_TreeBootstrap_bgp
	switch {
	case byBGP != (d.in.BgpPrefix != nil):
		return d.ref.refuse("", "bgp-prefix and bootstrap by bgp each need the other")
	case how != model.PathpulseTypes_TreeBootstrap_static || d.head.managed():
	case d.in.Discriminator == nil || !d.head.address(d.ipv6).IsValid():
		return d.ref.refuse("", "its head has no agent, so static bootstrap needs the discriminator that it uses, and the node's address")
	}
	for _, source := range d.sources {
		if byBGP && source.list == nodeList && p.node(source.name).managed() && p.entry(source).Child("bgp") == nil {
			return d.ref.refuse("bootstrap", "node %q has no bgp", source.name)
		}
	}

	// A discriminator that outlives the head's agent spares the tails a new session.
	hash := fnv.New32a()
	hash.Write([]byte(d.Name))
	d.discriminator = cmp.Or(d.in.GetDiscriminator(), hash.Sum32()%(1<<31-1)+1)
	d.claims = append(d.claims, nodeClaim{d.Head, fmt.Sprint("discriminator ", d.discriminator)})
	if byBGP {
		d.claims = append(d.claims, nodeClaim{d.Head, "bgp-prefix " + d.in.GetBgpPrefix()})
	}
	return nil
}

package tree

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/model/receivers"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const treeList = "trees"

// compiler keeps nothing between commits.
type compiler struct{}

func newCompiler() compile.Kind { return compiler{} }

func (compiler) NodeLeaves() []string {
	return []string{"/network/trees/head", "/network/trees/tails/node", "/network/receiver-groups/tails/node"}
}

func (compiler) Plan(p *compile.Plan) compile.Steps {
	return compile.Steps{Derive: planner{p}.planTrees}
}

// planner derives the trees of one commit.
type planner struct{ *compile.Plan }

// draft is a tree on its way to being derived.
type draft struct {
	*Spec
	*compile.Footprint
	ref     compile.Ref
	node    *yangtree.Node
	in      model.PathpulseNetwork_Network_Trees
	head    *intended.Node
	fec     lspping.Tree
	ipv6    bool
	profile *compile.Profile
	// session is the profile's, as it runs between the head and all tails.
	session compile.Session
	// shared has the tails that come from receiver groups. They are in in.Tails too.
	shared map[string]receivers.SharedTail
	// links has the tree's own and its groups'. awaitedLink is set if one of those was left out.
	links       []string
	awaitedLink error
	// toNode has the hops from the head to each node of the tree.
	toNode        map[string][]network.Hop
	discriminator uint32
	derived       *derivedTree
}

func (p planner) planTrees() {
	p.followGroups()
	p.followLinks()
	var ofGroups groupFaults
	for _, r := range p.Due(treeList) {
		id := network.PathID{Kind: network.Tree, Name: r.Name}
		if p.Entry(r) == nil {
			p.Derive(r, nil)
			p.Monitor(id, nil)
		} else if d, err := p.deriveTree(r); !ofGroups.take(r.Name, err) && p.OK(err) {
			p.Derive(r, d.derived)
			p.Monitor(id, d.Spec)
		}
	}
	for _, fault := range ofGroups {
		p.OK(fault.refusal())
	}
}

func (p planner) deriveTree(r compile.Ref) (*draft, error) {
	d := &draft{Spec: new(Spec), Footprint: new(compile.Footprint), ref: r, node: p.Entry(r)}
	if err := yangtree.Decode(d.node, &d.in); err != nil {
		return nil, err
	}
	for _, step := range [...]func(*draft) error{p.addReceivers, p.findHead, p.growTree, p.findTails, p.checkBranches, p.checkBootstrap, p.placeTree} {
		if err := step(d); err != nil {
			return nil, err
		}
	}
	return d, nil
}

func (p planner) findHead(d *draft) (err error) {
	d.Name, d.Head, d.AdminDown = d.ref.Name, d.in.GetHead(), d.in.GetAdminDown()
	d.head = p.Node(d.Head)
	if d.head == nil {
		return d.ref.Refuse("head", "%s", compile.Undefined("node", d.Head))
	}
	if d.head.IsForeign() {
		return d.ref.Refuse("head", "%s", compile.Inexpressible(d.Head, "a tree"))
	}
	if d.profile, err = p.Profile(d.ref, d.in.Profile); err != nil {
		return err
	}
	d.Sources = append(d.Sources, compile.NodeRef(d.Head), d.profile.Ref)
	ends := []*intended.Node{d.head}
	for name := range d.in.Tails {
		ends = append(ends, p.Node(name))
	}
	d.session = d.profile.Between(ends...)
	d.KeyChain = d.session.KeyChain

	root := d.head.FirstAddress()
	if d.fec, err = fecmodel.Tree(d.ref.Path(), d.node.Child("fec"), root); err != nil {
		if !root.IsValid() && d.node.Child("fec").Child("root") == nil {
			return compile.AwaitAddress(d.head, err)
		}
		return err
	}
	d.ipv6 = d.fec.Address().Is6()
	if d.head.HasAgent() && !d.head.Address(d.ipv6).IsValid() {
		return compile.AwaitAddress(d.head, d.ref.Refuse("", "its FEC is %s, and node %q has no such address to send from", rules.Family(d.ipv6), d.Head))
	}
	return rules.Destination(d.ref.Path(), compile.ParseAddr(d.in.GetDestination()), d.ipv6)
}

func (p planner) findTails(d *draft) error {
	for _, name := range slices.Sorted(maps.Keys(d.in.Tails)) {
		node := p.Node(name)
		switch {
		case node == nil:
			return d.refuseTail(name, "%s", compile.Undefined("node", name))
		case node.IsForeign():
			return d.refuseTail(name, "%s", compile.Inexpressible(name, "a tree"))
		case name == d.Head:
			return d.refuseTail(name, "it is the head")
		case d.toNode[name] == nil && !d.Traced && d.awaitedLink == nil:
			return d.refuseTail(name, "the tree's links do not lead to it from the head %q", d.Head)
		}
		mode := cmp.Or(d.in.Tails[name].Mode, d.in.GetTailMode())
		tail := Tail{Address: node.Address(d.ipv6), Active: mode == model.PathpulseNetwork_TailMode_active, Path: intended.Path{
			ID: network.TailID(d.Name, name), Ingress: d.Head, Egress: name, Hops: d.toNode[name],
			Detection: d.profile.Detection(), Measuring: d.profile.Measuring, AdminDown: d.AdminDown,
		}}
		if shared, ok := d.shared[name]; ok {
			tail.Group, tail.GroupMode = shared.Group, shared.Entry.Child("mode").Value()
			// Until its agent reports an address it is silent, so that a new site does not put every channel on hold.
			tail.Active = tail.Active && (tail.Address.IsValid() || !node.FindsAddresses)
		}
		if tail.Active && !tail.Address.IsValid() {
			return compile.AwaitAddress(node, d.refuseTail(name, "it is active, and has no %s address for the head to know it by; give the node one, or make it silent", rules.Family(d.ipv6)))
		}
		if node.HasAgent() || tail.Active && d.head.HasAgent() || tail.Address.IsValid() && d.mayPoll() {
			d.Observable++
		}
		d.Tails, d.Sources = append(d.Tails, tail), append(d.Sources, compile.NodeRef(name))
	}
	if d.Observable == 0 && len(d.Tails) > 0 {
		return d.ref.Refuse("", "no tail has an agent or reports to one, so nothing could monitor it")
	}
	return nil
}

func (d *draft) tailPath(node string) yangtree.Path {
	return d.ref.Path().Child("tails", "node", node)
}

func (p planner) checkBootstrap(d *draft) error {
	how := d.in.GetBootstrap()
	byBGP := how == model.PathpulseTypes_TreeBootstrap_bgp
	if err := rules.BGPBootstrap(d.ref.Path(), byBGP, d.in.BgpPrefix != nil); err != nil {
		return err
	}
	switch {
	case how != model.PathpulseTypes_TreeBootstrap_static || d.head.HasAgent():
	case d.in.Discriminator == nil || !d.head.Address(d.ipv6).IsValid():
		return d.ref.Refuse("", "its head has no agent, so static bootstrap needs the discriminator that it uses, and the node's address")
	}
	for _, source := range d.Sources {
		if byBGP && source == compile.NodeRef(source.Name) && p.Node(source.Name).HasAgent() && p.Entry(source).Child("bgp") == nil {
			return d.ref.Refuse("bootstrap", "node %q has no bgp", source.Name)
		}
	}

	// A discriminator that outlives the head's agent spares the tails a new session.
	hash := fnv.New32a()
	hash.Write([]byte(d.Name))
	d.discriminator = cmp.Or(d.in.GetDiscriminator(), hash.Sum32()%(1<<31-1)+1)
	d.Claims = append(d.Claims, compile.Claim{Node: d.Head, What: fmt.Sprint("discriminator ", d.discriminator)})
	if byBGP {
		d.Claims = append(d.Claims, compile.Claim{Node: d.Head, What: "bgp-prefix " + d.in.GetBgpPrefix()})
	}
	return nil
}

package tree

import (
	"cmp"
	"fmt"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type (
	headEntry   = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_MultipointHead
	headAuth    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_MultipointHead_Authentication
	tailEntry   = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_MultipointTail
	tailAuth    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_MultipointTail_Authentication
	returnEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_MultipointTail_ReturnPath
)

// placeTree derives the entries of a tree's head and tails.
func (p planner) placeTree(d *draft) error {
	head := new(headEntry)
	d.derived = &derivedTree{d.Footprint, d.node, commonInputs{d.head, d.profile, d.session}, map[string]*derivedTail{}}
	reusable := p.reusableTails(d)
	for i, tail := range d.Tails {
		back, label, err := p.returnLSP(d, tail)
		if err == nil {
			err = p.deriveTail(d, &d.Tails[i], back, reusable[tail.Egress])
		}
		if err != nil {
			return err
		}
		if tail.Address.IsValid() {
			head.GetOrCreateTail(tail.Address.String()).ReturnLabel = yangleaf.Optional(uint32(label))
		}
	}
	return p.placeHead(d, head)
}

// treeLabels returns the label that stands for the tree in the stack of a tail or a branch.
func treeLabels(at yangtree.Path, text string) (mpls.Label, error) {
	if text == "" {
		return 0, yangtree.Errorf(at, "it needs labels, here or for the whole tree")
	}
	stack, err := mpls.ParseStack(text, false)
	if err != nil {
		return 0, yangtree.Errorf(at, "%v", err)
	}
	return rules.TreeLabel(at, stack)
}

func (p planner) placeTail(d *draft, tail Tail, back *compile.Carrier, own *compile.Footprint) error {
	node := p.Node(tail.Egress)
	if !node.HasAgent() {
		return nil
	}
	labels := cmp.Or(d.in.Tails[node.Name].GetLabels(), d.in.GetLabels())
	label, err := treeLabels(d.tailPath(node.Name), labels)
	if err != nil {
		return err
	}
	own.Claims = append(own.Claims, compile.Claim{Node: node.Name, What: fmt.Sprint("tree label ", label)}, compile.Claim{Node: node.Name, What: fmt.Sprint("FEC ", d.fec)})

	own.Shares = append(own.Shares, compile.LabelClaim(node.Name, label))

	out := &tailEntry{
		Name:           &d.Name,
		Bootstrap:      d.in.Bootstrap,
		BgpPrefix:      d.in.BgpPrefix,
		SourceAddr:     compile.AddrLeaf(node.Address(d.ipv6)),
		Authentication: (*tailAuth)(d.session.Authentication()),
		Labels:         &labels,
		Active:         yangleaf.Optional(tail.Active),
		AdminDown:      yangleaf.Optional(d.AdminDown && !d.head.HasAgent()),
	}
	out.Stability, out.CountLoss = d.session.Counting()
	if err := yangtree.Decode(d.node.Child("fec"), out.GetOrCreateFec()); err != nil {
		return err
	}
	out.Fec.Root = compile.AddrLeaf(d.fec.Address())
	if addr := d.head.Address(d.ipv6); addr.IsValid() {
		head := out.GetOrCreateHead(addr.String())
		if d.in.GetBootstrap() == model.PathpulseTypes_TreeBootstrap_static {
			head.Discriminator = &d.discriminator
		}
	}
	if back != nil {
		e := back.Entrance
		out.ReturnPath = &returnEntry{Labels: e.Labels, Interface: e.Interface, NextHop: e.NextHop, MplsInUdp: e.InUDP, TrafficClass: e.TrafficClass}
	}
	return own.Put(node.Name, compile.MPLSPath().Child("multipoint-tail", "name", d.Name), out)
}

// returnLSP returns the LSP that carries a tail's notifications, if one does, and
// the label that it reaches the head with.
func (p planner) returnLSP(d *draft, tail Tail) (*compile.Carrier, mpls.Label, error) {
	name := d.in.Tails[tail.Egress].GetNotifyVia()
	if name == "" {
		return nil, 0, nil
	}
	at, back := d.tailPath(tail.Egress).Child("notify-via"), p.Carrier(name)
	switch {
	case back == nil && name == d.shared[tail.Egress].Entry.Child("notify-via").Value():
		return nil, 0, compile.AwaitLink("", yangtree.Errorf(at, "lsp %q is not monitored yet", name))
	case back == nil:
		return nil, 0, yangtree.Errorf(at, "%s", compile.Undefined("lsp", name))
	case !tail.Active:
		return nil, 0, yangtree.Errorf(at, "a silent tail sends no notifications")
	case back.Ingress != tail.Egress || back.Egress != d.Head:
		return nil, 0, yangtree.Errorf(at, "lsp %q does not lead from %q to the head %q", name, tail.Egress, d.Head)
	case back.KernelLabels:
		return nil, 0, yangtree.Errorf(at, "%s, and a tail needs them; give it labels", compile.UnknownLabels(&back.Path))
	}
	d.Sources = append(d.Sources, back.Ref)
	if !d.head.HasAgent() {
		return back, 0, nil
	}
	arriving := back.EgressLabels
	if len(arriving) == 0 {
		return nil, 0, yangtree.Errorf(at, "lsp %q needs an ordinary label in its egress-labels, for the head to tell who is notifying", name)
	}
	label := arriving[len(arriving)-1]
	d.Claims = append(d.Claims, compile.Claim{Node: d.Head, What: fmt.Sprintf("return label %v of tree %q", label, d.Name)})
	return back, label, nil
}

func (p planner) placeHead(d *draft, out *headEntry) error {
	if !d.head.HasAgent() || len(d.Tails) == 0 {
		return nil
	}
	for _, hop := range d.Branches {
		if hop.From != d.Head {
			break
		}
		near, far := p.Ends(hop)
		labels := cmp.Or(d.in.Branches[hop.Link].GetLabels(), d.in.GetLabels())
		if _, err := treeLabels(d.ref.Path().Child("branches", "link", hop.Link), labels); err != nil {
			return err
		}
		if near.Interface == "" && (!far.Address.IsValid() || far.Address.IsLinkLocalUnicast()) {
			err := d.ref.Refuse("links", "link %q needs an address at %q as the next hop, and an interface at the head if that is link-local; "+
				"on a point-to-point tunnel the interface is enough", hop.Link, far.Node)
			if far.Address.IsValid() {
				return err
			}
			return compile.AwaitLink(d.Head, err)
		}
		branch := out.GetOrCreateBranch(hop.Link)
		branch.Labels = &labels
		branch.NextHop = compile.AddrLeaf(far.Address)
		branch.Interface = yangleaf.Optional(near.Interface)
	}

	if err := yangtree.Decode(d.node.Child("fec"), out.GetOrCreateFec()); err != nil {
		return err
	}
	out.Fec.Root = compile.AddrLeaf(d.fec.Address())
	out.Name = &d.Name
	out.AdminDown = d.in.AdminDown
	out.Bootstrap = d.in.Bootstrap
	out.BgpPrefix = d.in.BgpPrefix
	out.Discriminator = &d.discriminator
	out.Encapsulation = d.in.Encapsulation
	out.SourceAddr = compile.AddrLeaf(d.head.Address(d.ipv6))
	out.SourcePort = d.in.SourcePort
	out.Destination = d.in.Destination
	out.EntropyLabel = d.in.EntropyLabel
	out.TrafficClass = d.in.TrafficClass
	out.DesiredMinTxInterval = d.profile.IntervalLeaf()
	out.LocalMultiplier = &d.profile.Multiplier
	out.VerifyInterval = &d.profile.VerifySeconds
	out.Authentication = (*headAuth)(d.session.Authentication())
	out.Stability, out.CountLoss = d.session.Counting()
	out.PduSize = d.session.PaddingAt(d.head)
	// Asking does no harm where every tail is silent, and so never has to change.
	out.ActiveTails = new(true)
	p.placePolling(d, out)
	p.placeTrials(d, out)
	return d.Put(d.Head, compile.MPLSPath().Child("multipoint-head", "name", d.Name), out)
}

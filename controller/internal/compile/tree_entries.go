package compile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// placeTree derives the entries of a tree's head and tails.
func (p *planner) placeTree(d *treeDraft) error {
	var expected []fields
	for _, tail := range d.Tails {
		back, label, err := p.returnLSP(d, tail)
		if err == nil {
			err = p.placeTail(d, tail, back)
		}
		if err != nil {
			return err
		}
		if known := (fields{"address": tail.Address}); tail.Address.IsValid() {
			set(known, "return-label", label)
			expected = append(expected, known)
		}
	}
	return p.placeHead(d, expected)
}

// common returns what the head's entry and the tails' have alike.
func (d *treeDraft) common(node *Node) fields {
	out := object(d.node, "name", "bootstrap", "bgp-prefix")
	fec := object(d.node.Child("fec"))
	fec["root"], out["fec"] = d.fec.Address(), fec
	set(out, "source-addr", node.address(d.ipv6))
	if d.keyChain != "" {
		out["authentication"] = fields{"key-chain": schema.ControllerPrefix + d.keyChain, "meticulous": d.timer.meticulous}
	}
	return out
}

// treeLabels returns a stack's innermost ordinary label, which a tree must have.
func treeLabels(at yangtree.Path, text string) (mpls.Label, error) {
	stack, err := mpls.ParseStack(text, false)
	if stack = stack.Ordinary(); err == nil && len(stack) == 0 {
		err = errors.New("it needs labels, here or for the whole tree, and an ordinary one among them")
	}
	if err != nil {
		return 0, yangtree.Errorf(at, "%v", err)
	}
	return stack[len(stack)-1], nil
}

func (p *planner) placeTail(d *treeDraft, tail Tail, back *lsp) error {
	node := p.node(tail.Egress)
	if !node.managed() {
		return nil
	}
	labels := cmp.Or(d.in.Tails[node.Name].GetLabels(), d.in.GetLabels())
	label, err := treeLabels(d.tailPath(node.Name), labels)
	if err != nil {
		return err
	}
	d.claims = append(d.claims, nodeClaim{node.Name, fmt.Sprint("tree label ", label)}, nodeClaim{node.Name, fmt.Sprint("FEC ", d.fec)})

	d.shares = append(d.shares, labelClaim(node.Name, label))

	out := d.common(node)
	out["labels"] = labels
	set(out, "active", tail.Active)
	set(out, "admin-down", d.AdminDown && !d.head.managed())
	if head := (fields{"address": d.head.address(d.ipv6)}); d.head.address(d.ipv6).IsValid() {
		if out["head"] = []fields{head}; d.in.GetBootstrap() == model.PathpulseTypes_TreeBootstrap_static {
			head["discriminator"] = d.discriminator
		}
	}
	if back != nil {
		out["return-path"] = back.entrance()
	}
	return d.placeEntry(node.Name, "multipoint-tail", out)
}

// returnLSP returns the LSP that carries a tail's notifications, if one does, and
// the label that it reaches the head with.
func (p *planner) returnLSP(d *treeDraft, tail Tail) (*lsp, mpls.Label, error) {
	name := d.in.Tails[tail.Egress].GetNotifyVia()
	if name == "" {
		return nil, 0, nil
	}
	at, back := d.tailPath(tail.Egress).Child("notify-via"), p.lsp(name)
	switch {
	case back == nil:
		return nil, 0, yangtree.Errorf(at, "%s", undefined("lsp", name))
	case !tail.Active:
		return nil, 0, yangtree.Errorf(at, "a silent tail sends no notifications")
	case back.Ingress != tail.Egress || back.Egress != d.Head:
		return nil, 0, yangtree.Errorf(at, "lsp %q does not lead from %q to the head %q", name, tail.Egress, d.Head)
	case back.Kernel:
		return nil, 0, yangtree.Errorf(at, "%s, and a tail needs them; give it labels", back.unknownLabels())
	}
	d.sources = append(d.sources, ref{lspList, name})
	if !d.head.managed() {
		return back, 0, nil
	}
	arriving, _ := mpls.ParseStack(back.binding.Child("labels").Value(), false)
	if arriving = arriving.Ordinary(); len(arriving) == 0 {
		return nil, 0, yangtree.Errorf(at, "lsp %q needs an ordinary label in its egress-labels, for the head to tell who is notifying", name)
	}
	label := arriving[len(arriving)-1]
	d.claims = append(d.claims, nodeClaim{d.Head, fmt.Sprintf("return label %v of tree %q", label, d.Name)})
	return back, label, nil
}

func (p *planner) placeHead(d *treeDraft, expected []fields) error {
	for _, name := range sortedKeys(d.in.Branches) {
		if !slices.ContainsFunc(d.Branches, func(h correlate.Hop) bool { return h.Link == name && h.From == d.Head }) {
			return d.ref.refuse("branches", "link %q is not one of the tree's links at the head", name)
		}
	}
	if !d.head.managed() {
		return nil
	}
	var branches []fields
	for _, hop := range d.Branches {
		if hop.From != d.Head {
			break
		}
		near, far, _ := p.link(hop.Link).from(d.Head)
		labels := cmp.Or(d.in.Branches[hop.Link].GetLabels(), d.in.GetLabels())
		if _, err := treeLabels(d.ref.path().Child("branches", "link", hop.Link), labels); err != nil {
			return err
		}
		if near.iface == "" && (!far.address.IsValid() || far.address.IsLinkLocalUnicast()) {
			return d.ref.refuse("links", "link %q needs an address at %q as the next hop, and an interface at the head if that is link-local; "+
				"on a point-to-point tunnel the interface is enough", hop.Link, far.node)
		}
		branch := fields{"name": hop.Link, "labels": labels}
		set(branch, "next-hop", far.address)
		set(branch, "interface", near.iface)
		branches = append(branches, branch)
	}

	out := d.common(d.head)
	carry(out, d.node, "encapsulation", "destination", "entropy-label", "source-port", "traffic-class", "admin-down")
	out["branch"], out["tail"], out["discriminator"] = branches, expected, d.discriminator
	out["desired-min-tx-interval"], out["local-multiplier"] = d.timer.interval.Microseconds(), d.timer.multiplier
	// Asking does no harm where every tail is silent, and so never has to change.
	out["verify-interval"], out["active-tails"] = d.timer.verifySeconds, true
	return d.placeEntry(d.Head, "multipoint-head", out)
}

func (d *treeDraft) placeEntry(node, list string, f fields) error {
	at := entryPath(list, d.Name)
	entry, err := routerEntry(at, f)
	d.place(node, at[:len(at)-1], entry)
	return err
}

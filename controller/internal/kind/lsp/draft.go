package lsp

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// draft is an LSP on its way to being derived.
type draft struct {
	*compiled
	ref       compile.Ref
	at        yangtree.Path // of its entry
	node      *yangtree.Node
	in        intentEntry
	from, to  *intended.Node
	near, far network.End // of the first hop

	fec lspping.FEC
	// fecs is an entry with only the name and the FECs, which both ends' entries start from.
	fecs *yangtree.Node
	ipv6 bool

	// session is the profile's, as it runs between the two ends.
	session compile.Session

	pushed  mpls.Stack
	iface   string
	nextHop netip.Addr

	reverse map[uint8]*reverseEntry
}

// locate works out where an LSP leads, which depends on no other.
func (p *planner) locate(r compile.Ref) (*draft, error) {
	d := &draft{compiled: &compiled{}, ref: r, at: r.Path(), node: p.entry(r)}
	if err := yangtree.Decode(d.node, &d.in); err != nil {
		return nil, err
	}
	return d, d.take(p.findEnds, p.followHops, p.applyProfile, p.checkForeignEnds)
}

// shape works out what a located LSP's packets look like, once.
func (d *draft) shape() error {
	if d.fecs != nil {
		return nil
	}
	return d.take((*draft).checkLabels, (*draft).findFEC, (*draft).settleSession, (*draft).checkPackets, (*draft).checkKernel, (*draft).findRoute, (*draft).findEntrance)
}

// draft does all for an LSP that needs the planner. It returns nil for one that is gone.
func (p *planner) draft(r compile.Ref) (*draft, error) {
	if p.entry(r) == nil {
		return nil, nil
	}
	d, err := p.locate(r)
	if err == nil && len(d.in.Reverse)+len(d.in.ReverseSegments) > 0 {
		err = d.shape()
	}
	if err != nil {
		return nil, err
	}
	return d, p.findReverse(d)
}

func (d *draft) take(steps ...func(*draft) error) error {
	for _, step := range steps {
		if err := step(d); err != nil {
			return err
		}
	}
	return nil
}

func (p *planner) findEnds(d *draft) error {
	d.Path = intended.Path{ID: network.LSPID(d.ref.Name), Ingress: d.in.GetFrom(), Egress: d.in.GetTo(), AdminDown: d.in.GetAdminDown()}
	d.Multipath, d.monitored = d.in.Multipath != nil, d.in.GetMonitored()
	d.from, d.to = p.Node(d.Ingress), p.Node(d.Egress)
	d.Kernel = d.from.HasAgent() && d.in.Labels == nil
	if pair := p.pair(d.ID.Name); pair != nil {
		d.Mesh = pair.mesh
	}
	switch {
	case d.from == nil:
		return d.ref.Refuse("from", "%s", compile.Undefined("node", d.Ingress))
	case d.to == nil:
		return d.ref.Refuse("to", "%s", compile.Undefined("node", d.Egress))
	}
	if err := d.checkProbe(); err != nil {
		return err
	}
	switch {
	case d.from == d.to:
		return d.ref.Refuse("to", "it ends where it starts, at node %q", d.Egress)
	case !d.from.Managed() && d.to.IsForeign():
		return d.ref.Refuse("", "%s, so with node %q unmanaged nothing could monitor it", compile.Inexpressible(d.Egress, "the state of an egress"), d.Ingress)
	case !d.from.Managed() && !d.to.HasAgent():
		return d.ref.Refuse("", "neither node %q nor node %q has an agent, so nothing could monitor it", d.Ingress, d.Egress)
	}
	return nil
}

func (p *planner) followHops(d *draft) (err error) {
	if d.Hops, err = p.Walk(d.ref, d.Ingress, d.in.Hops); err != nil || len(d.Hops) == 0 {
		return err
	}
	d.links = d.in.Hops
	if d.in.Interface == nil && d.in.NextHop == nil && !d.in.GetMplsInUdp() {
		d.near, d.far = p.Ends(d.Hops[0])
	} else {
		d.near, d.far = p.DeclaredEnds(d.Hops[0])
	}
	switch end := d.Hops[len(d.Hops)-1].To; {
	case d.Multipath && len(d.Hops) > 1:
		return d.ref.Refuse("hops", "with multipath they are learned; give only the first")
	case d.Multipath:
		d.Hops = nil
	case end != d.Egress:
		return d.ref.Refuse("hops", "they end at %q, and not at the egress %q", end, d.Egress)
	}
	return nil
}

// settleSession follows findFEC, which picks the family of the addresses.
func (d *draft) settleSession() error {
	ends := []*intended.Node{d.from, d.to}
	if !d.from.Address(d.ipv6).IsValid() { // The egress then cannot tell this ingress from any other.
		ends = append(ends, nil)
	}
	d.session = d.profile.Between(ends...)
	d.keyChain = d.session.KeyChain
	return nil
}

func (p *planner) applyProfile(d *draft) (err error) {
	if d.profile, err = p.Profile(d.ref, d.in.Profile); err != nil {
		return err
	}
	d.Measuring = d.profile.Measuring
	d.Detection = d.profile.Detection()
	return nil
}

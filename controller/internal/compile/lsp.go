package compile

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// lsp is an LSP with both of its ends derived.
type lsp struct {
	Path
	profile string
	session session
	// ingress and binding are the routers' entries, nil at an end that is not
	// managed.
	ingress, binding *yangtree.Node
	match            match
}

// match is all that an egress sees of an LSP.
type match struct {
	egress       string
	fec          fec
	ingress      netip.Addr
	labels       string
	explicitNull bool
}

func (l *lsp) footprint() *footprint {
	f := &footprint{sources: []ref{{nodeList, l.Ingress}, {nodeList, l.Egress}, {profileList, l.profile}}, keyChain: l.session.keyChain}
	for _, hop := range l.Hops {
		f.sources = append(f.sources, ref{linkList, hop.Link})
	}
	f.place(l.Ingress, entryPath(ingressList, l.Name), l.ingress)
	f.place(l.Egress, entryPath(bindingList, l.Name), l.binding)
	return f
}

// lsp returns an LSP of the new intent, or nil.
func (p *planner) lsp(name string) *lsp {
	if l, changed := p.lsps[name]; changed {
		return l
	}
	return p.was.lsps[name]
}

// heldAtEgress reports whether the egress has to hold the session down, for want
// of an ingress that we could tell to.
func (l *lsp) heldAtEgress() bool { return l.AdminDown && l.ingress == nil }

func (l *lsp) equal(other *lsp) bool {
	return other != nil && l.profile == other.profile && l.AdminDown == other.AdminDown &&
		l.Ingress == other.Ingress && l.Egress == other.Egress && slices.Equal(l.Hops, other.Hops) &&
		yangtree.Equal(l.ingress, other.ingress) && yangtree.Equal(l.binding, other.binding)
}

func (p *planner) planLSPs() {
	for _, r := range p.due(lspList) {
		if p.entry(r) == nil {
			p.lsps[r.name], p.Paths[r.name], p.footprints[r] = nil, nil, nil
			p.touch(r)
		} else if l, err := p.derive(r); p.ok(err) && !l.equal(p.was.lsps[r.name]) {
			p.lsps[r.name], p.Paths[r.name], p.footprints[r] = l, &l.Path, l.footprint()
			p.touch(r)
		}
	}
}

// draft is an LSP on its way to being derived.
type draft struct {
	*lsp
	ref           ref
	in            model.PathpulseNetwork_Network_Lsps
	from, to      *Node
	fec           fec
	near, far     linkEnd // of the first hop
	verifySeconds uint32
}

func (p *planner) derive(r ref) (*lsp, error) {
	d := &draft{lsp: &lsp{}, ref: r}
	if err := yangtree.Decode(p.entry(r), &d.in); err != nil {
		return nil, err
	}
	for _, step := range [...]func(*draft) error{
		p.findEnds, p.followHops, p.applyProfile, (*draft).findFEC, (*draft).deriveIngress, (*draft).deriveEgress,
	} {
		if err := step(d); err != nil {
			return nil, err
		}
	}
	return d.lsp, nil
}

func (p *planner) findEnds(d *draft) error {
	d.Name, d.Ingress, d.Egress, d.AdminDown = d.ref.name, d.in.GetFrom(), d.in.GetTo(), d.in.GetAdminDown()
	d.from, d.to = p.node(d.Ingress), p.node(d.Egress)
	switch {
	case d.from == nil:
		return d.ref.refuse("from", "%s", undefined("node", d.Ingress))
	case d.to == nil:
		return d.ref.refuse("to", "%s", undefined("node", d.Egress))
	case d.from == d.to:
		return d.ref.refuse("to", "it ends where it starts, at node %q", d.Egress)
	case !d.from.managed() && !d.to.managed():
		return d.ref.refuse("", "neither node %q nor node %q has an agent, so nothing could monitor it", d.Ingress, d.Egress)
	}
	return nil
}

func (p *planner) followHops(d *draft) error {
	at, visited := d.Ingress, map[string]bool{d.Ingress: true}
	for i, name := range d.in.Hops {
		l := p.link(name)
		if l == nil {
			return d.ref.refuse("", "hop %d: %s", i+1, undefined("link", name))
		}
		near, far, ok := l.from(at)
		switch {
		case !ok:
			return d.ref.refuse("", "hop %d: link %q joins %q and %q, but the path is at %q", i+1, name, l.a.node, l.z.node, at)
		case visited[far.node]:
			return d.ref.refuse("", "hop %d: link %q leads back to %q, which makes a loop", i+1, name, far.node)
		case i == 0:
			d.near, d.far = near, far
		}
		d.Hops = append(d.Hops, correlate.Hop{Link: name, From: at, To: far.node})
		at, visited[far.node] = far.node, true
	}
	if len(d.Hops) > 0 && at != d.Egress {
		return d.ref.refuse("hops", "they end at %q, and not at the egress %q", at, d.Egress)
	}
	return nil
}

func (p *planner) applyProfile(d *draft) error {
	d.profile = cmp.Or(d.in.GetProfile(), defaultProfile)
	if d.in.Profile != nil && p.entry(ref{profileList, d.profile}) == nil {
		return d.ref.refuse("profile", "%s", undefined("profile", d.profile))
	}
	profile, err := p.profile(d.profile)
	if err != nil {
		return err
	}
	d.session, d.verifySeconds = profile.session, profile.verifySeconds
	d.Detection = profile.interval * time.Duration(profile.multiplier)
	return nil
}

func (d *draft) findFEC() (err error) {
	if d.fec, err = readFEC(d.ref, d.in.Fec, d.from, d.to); err != nil {
		return err
	}
	for _, end := range [...]*Node{d.from, d.to} {
		if end.managed() && !end.address(d.fec.ipv6()).IsValid() {
			return d.ref.refuse("", "its FEC is %s, and node %q has no such address to send from", family(d.fec.ipv6()), end.Name)
		}
	}
	return nil
}

func (d *draft) deriveIngress() (err error) {
	if _, err := mpls.ParseStack(d.in.GetLabels(), d.fec.ipv6()); err != nil {
		return d.ref.refuse("labels", "%v", err)
	}
	switch to := address(d.in.GetDestination()); {
	case d.in.Destination == nil:
	case !ipudp.IsOAM(to):
		return d.ref.refuse("destination", "%s could be forwarded; use one in %s", d.in.GetDestination(), ipudp.OAMRanges)
	case to.Is6() != d.fec.ipv6():
		return d.ref.refuse("destination", "%s is not %s, as the FEC is", to, family(d.fec.ipv6()))
	}
	if !d.from.managed() {
		return nil
	}
	iface, nextHop := cmp.Or(d.in.GetInterface(), d.near.iface), cmp.Or(address(d.in.GetNextHop()), d.far.address)
	switch {
	case d.in.Labels == nil:
		return d.ref.refuse("", "it has no labels; give those that %q pushes, or implicit-null", d.Ingress)
	case !nextHop.IsValid():
		return d.ref.refuse("", "it has no next hop; give next-hop, or an address for the far end of its first hop")
	case !neighbourly(nextHop):
		return d.ref.refuse("next-hop", "%s is not the unicast address of a neighbour", nextHop)
	case nextHop.IsLinkLocalUnicast() && iface == "":
		return d.ref.refuse("", "next hop %s is link-local; give interface, here or at the near end of its first hop", nextHop)
	}
	d.ingress, err = d.ingressEntry(iface, nextHop)
	return err
}

func (d *draft) deriveEgress() error {
	labels, err := mpls.ParseStack(d.in.GetEgressLabels(), d.fec.ipv6())
	if err != nil {
		return d.ref.refuse("egress-labels", "%v", err)
	}
	if !d.to.managed() {
		return nil
	}
	d.match = match{
		egress: d.Egress, fec: d.fec, ingress: d.from.address(d.fec.ipv6()),
		labels: labels.Ordinary().String(), explicitNull: slices.ContainsFunc(labels, mpls.Label.IsExplicitNull),
	}
	d.binding, err = d.bindingEntry()
	return err
}

// checkTwins refuses LSPs that their egress cannot tell apart, unless it need not.
func (p *planner) checkTwins() {
	first := map[match]*lsp{}
	for _, name := range sortedKeys(p.lsps) {
		l := p.lsps[name]
		if l == nil || l.binding == nil {
			continue
		}
		if first[l.match] == nil {
			first[l.match] = cmp.Or(p.unchangedTwin(l.match), l)
		}
		const alike = "egress %q cannot tell it from lsp %q, which has the same FEC, ingress and egress-labels, "
		switch twin, r := first[l.match], (ref{lspList, name}); {
		case twin.session != l.session:
			p.ok(r.refuse("", alike+"so their profiles must agree", l.Egress, twin.Name))
		case twin.heldAtEgress() != l.heldAtEgress():
			p.ok(r.refuse("", alike+"so it cannot hold only one of them admin-down", l.Egress, twin.Name))
		}
	}
}

func (p *planner) unchangedTwin(m match) *lsp {
	for _, name := range slices.Sorted(maps.Keys(p.was.twins[m])) {
		if _, changed := p.lsps[name]; !changed {
			return p.was.lsps[name]
		}
	}
	return nil
}

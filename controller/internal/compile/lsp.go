package compile

import (
	"cmp"
	"net/netip"
	"reflect"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// lsp is an LSP with both of its ends derived.
type lsp struct {
	Path
	profile   string
	session   session
	policy    reversePolicy
	monitored bool
	// links are the hops that the intent gives.
	links []string
	// ingress and binding are the routers' entries, nil at an end that is not
	// managed.
	ingress, binding *yangtree.Node
	match            match
	// group names what it takes up at a foreign ingress.
	group string
}

// match is all that an egress sees of an LSP.
type match struct {
	egress       string
	fec          lspping.FEC
	ingress      netip.Addr
	labels       string
	explicitNull bool
	// foreign says that the egress sees nothing: it has one switch for all LSPs.
	foreign bool
}

func (l *lsp) footprint() *footprint {
	f := &footprint{lsp: l, keyChain: l.session.keyChain, sources: make([]ref, 0, 3+len(l.links)), entries: make([]placement, 0, 2)}
	f.sources = append(f.sources, ref{nodeList, l.Ingress}, ref{nodeList, l.Egress}, ref{profileList, l.profile})
	for _, link := range l.links {
		f.sources = append(f.sources, ref{linkList, link})
	}
	for _, back := range l.Returns {
		f.sources = append(f.sources, between(l.Egress, l.Ingress))
		for _, hop := range back.Hops {
			f.sources = append(f.sources, ref{linkList, hop.Link})
		}
	}
	arriving, _ := mpls.ParseStack(l.match.labels, false)
	for _, label := range arriving {
		f.shares = append(f.shares, labelClaim(l.Egress, label))
	}
	if l.group != "" {
		f.claims = append(f.claims, nodeClaim{l.Ingress, l.group})
	}
	f.place(l.Ingress, mplsPath, l.ingress)
	f.place(l.Egress, mplsPath, l.binding)
	return f
}

// entrance returns the leaves that lead into it, at a managed ingress.
func (l *lsp) entrance() fields {
	return object(l.ingress, "labels", "interface", "next-hop", "mpls-in-udp", "traffic-class")
}

func (l *lsp) ingressPath() yangtree.Path {
	if l.monitored {
		return entryPath(ingressList, l.Name)
	}
	return entryPath(returnList, l.Name)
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
	return other != nil && l.profile == other.profile && l.monitored == other.monitored && slices.Equal(l.links, other.links) &&
		reflect.DeepEqual(l.Path, other.Path) &&
		yangtree.Equal(l.ingress, other.ingress) && yangtree.Equal(l.binding, other.binding)
}

func (p *planner) planLSPs() {
	p.touchForwardLSPs()
	due := p.due(lspList)
	for i, result := range p.deriveAll(due) {
		switch r, l := due[i], result.lsp; {
		case !p.ok(result.err):
		case l == nil:
			p.lsps[r.name], p.Paths[r.name], p.footprints[r] = nil, nil, nil
			p.touch(r)
		case !l.equal(p.was.lsps[r.name]):
			if p.lsps[r.name], p.Paths[r.name], p.footprints[r] = l, nil, l.footprint(); l.monitored {
				p.Paths[r.name] = &l.Path
			}
			p.touch(r)
		}
	}
}

// derived is empty for an LSP that is gone.
type derived struct {
	lsp *lsp
	err error
}

// deriveAll leaves what needs only the draft to other cores.
func (p *planner) deriveAll(refs []ref) []derived {
	const batch = 128
	results := make([]derived, len(refs))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for first := 0; first < len(refs); first += batch {
		drafts := make([]*draft, min(batch, len(refs)-first))
		for i := range drafts {
			drafts[i], results[first+i].err = p.draft(refs[first+i])
		}
		group.Go(func() error {
			for i, d := range drafts {
				if result := &results[first+i]; d != nil && result.err == nil {
					*result = derived{d.lsp, d.take((*draft).shape, (*draft).deriveIngress, (*draft).deriveEgress, (*draft).deriveForeignEnds)}
				}
			}
			return nil
		})
	}
	_ = group.Wait() // The errors are in the results.
	return results
}

// draft is an LSP on its way to being derived.
type draft struct {
	*lsp
	ref       ref
	node      *yangtree.Node
	in        model.PathpulseNetwork_Network_Lsps
	from, to  *Node
	near, far linkEnd // of the first hop

	fec  lspping.FEC
	fecs fields // the name and the FECs, as both ends' entries have them
	ipv6 bool

	pushed  mpls.Stack
	iface   string
	nextHop netip.Addr

	verifySeconds uint32
	reverse       []fields
}

// locate works out where an LSP leads, which depends on no other.
func (p *planner) locate(r ref) (*draft, error) {
	d := &draft{lsp: &lsp{}, ref: r, node: p.entry(r)}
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
	return d.take((*draft).findFEC, (*draft).checkPackets, (*draft).checkKernel, (*draft).findEntrance)
}

// draft does all for an LSP that needs the planner. It returns nil for one that is gone.
func (p *planner) draft(r ref) (*draft, error) {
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
	d.Name, d.Ingress, d.Egress, d.AdminDown = d.ref.name, d.in.GetFrom(), d.in.GetTo(), d.in.GetAdminDown()
	d.Multipath, d.monitored = d.in.Multipath != nil, d.in.GetMonitored()
	d.from, d.to = p.node(d.Ingress), p.node(d.Egress)
	d.Kernel = d.from.managed() && d.in.Labels == nil
	if pair := p.pair(d.Name); pair != nil {
		d.Mesh = pair.mesh
	}
	switch {
	case d.from == nil:
		return d.ref.refuse("from", "%s", undefined("node", d.Ingress))
	case d.to == nil:
		return d.ref.refuse("to", "%s", undefined("node", d.Egress))
	case d.from == d.to:
		return d.ref.refuse("to", "it ends where it starts, at node %q", d.Egress)
	case !d.from.configured() && d.to.foreign():
		return d.ref.refuse("", "%s, so with node %q unmanaged nothing could monitor it", inexpressible(d.Egress, "the state of an egress"), d.Ingress)
	case !d.from.configured() && !d.to.managed():
		return d.ref.refuse("", "neither node %q nor node %q has an agent, so nothing could monitor it", d.Ingress, d.Egress)
	}
	return nil
}

func (p *planner) followHops(d *draft) (err error) {
	if d.Hops, err = p.walk(d.ref, d.Ingress, d.in.Hops); err != nil || len(d.Hops) == 0 {
		return err
	}
	d.links = d.in.Hops
	d.near, d.far, _ = p.link(d.Hops[0].Link).from(d.Ingress)
	switch end := d.Hops[len(d.Hops)-1].To; {
	case d.Multipath && len(d.Hops) > 1:
		return d.ref.refuse("hops", "with multipath they are learned; give only the first")
	case d.Multipath:
		d.Hops = nil
	case end != d.Egress:
		return d.ref.refuse("hops", "they end at %q, and not at the egress %q", end, d.Egress)
	}
	return nil
}

func (p *planner) applyProfile(d *draft) error {
	profile, name, err := p.profileOf(d.ref, d.in.Profile)
	if err != nil {
		return err
	}
	d.profile, d.session, d.verifySeconds = name, profile.session, profile.verifySeconds
	d.Detection = profile.interval * time.Duration(profile.multiplier)
	return nil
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
		case twin.session != l.session && l.match.foreign:
			p.ok(r.refuse("", "%s, so its profile must agree with that of lsp %q", inexpressible(l.Egress, "timers or keys for each LSP at an egress"), twin.Name))
		case twin.session != l.session:
			p.ok(r.refuse("", alike+"so their profiles must agree", l.Egress, twin.Name))
		case twin.policy != l.policy:
			p.ok(r.refuse("", alike+"so they must agree on routed-fallback and on explicit reverse paths", l.Egress, twin.Name))
		case twin.heldAtEgress() != l.heldAtEgress():
			p.ok(r.refuse("", alike+"so it cannot hold only one of them admin-down", l.Egress, twin.Name))
		}
	}
}

func (p *planner) unchangedTwin(m match) *lsp {
	var first *lsp
	for l := range p.was.twins.All(m) {
		if _, changed := p.lsps[l.Name]; !changed && (first == nil || l.Name < first.Name) {
			first = l
		}
	}
	return first
}

package pseudowire

import (
	"cmp"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const pseudowireList = "pseudowires"

// compiler keeps nothing between commits.
type compiler struct{}

func newCompiler() compile.Kind { return compiler{} }

func (compiler) NodeLeaves() []string {
	return []string{"/network/pseudowires/a/node", "/network/pseudowires/z/node"}
}

func (compiler) Plan(p *compile.Plan) compile.Steps {
	return compile.Steps{Derive: planner{p}.planPseudowires}
}

// planner derives the pseudowires of one commit.
type planner struct{ *compile.Plan }

// draft is a pseudowire on its way to being derived.
type draft struct {
	*Spec
	*compile.Footprint
	ref     compile.Ref
	node    *yangtree.Node
	in      model.PathpulseNetwork_Network_Pseudowires
	a, z    endDraft
	ipv6    bool
	session compile.Session
	probing compile.Probing
}

// endDraft is either end of one. Both are read into the struct that is generated for a.
type endDraft struct {
	*model.PathpulseNetwork_Network_Pseudowires_A
	name   string
	router *intended.Node
	// carrier takes its traffic to the other end. It may be nil.
	carrier *compile.Carrier
}

func (p planner) planPseudowires() {
	for _, r := range p.Due(pseudowireList) {
		if p.Entry(r) == nil {
			p.Derive(r, nil)
			p.Monitor(network.PseudowireID(r.Name), nil)
		} else if d, err := p.deriveWire(r); p.OK(err) {
			p.Derive(r, d.Footprint)
			p.Monitor(d.ID, d.Spec)
		}
	}
}

func (p planner) deriveWire(r compile.Ref) (*draft, error) {
	d := &draft{Spec: new(Spec), Footprint: new(compile.Footprint), ref: r, node: p.Entry(r)}
	if err := yangtree.Decode(d.node, &d.in); err != nil {
		return nil, err
	}
	d.a = endDraft{PathpulseNetwork_Network_Pseudowires_A: d.in.GetOrCreateA(), name: "a"}
	d.z = endDraft{PathpulseNetwork_Network_Pseudowires_A: (*model.PathpulseNetwork_Network_Pseudowires_A)(d.in.GetOrCreateZ()), name: "z"}
	for _, step := range [...]func(*draft) error{p.findWireEnds, (*draft).checkTransport, p.findCarriers, (*draft).chooseTypes} {
		if err := step(d); err != nil {
			return nil, err
		}
	}
	return d, cmp.Or(d.placeEnd(&d.a, &d.z), d.placeEnd(&d.z, &d.a))
}

func (p planner) findWireEnds(d *draft) error {
	for _, e := range []*endDraft{&d.a, &d.z} {
		e.router = p.Node(e.GetNode())
		if e.router == nil {
			return d.ref.Refuse(e.name+"/node", "%s", compile.Undefined("node", e.GetNode()))
		}
		if e.router.IsForeign() {
			return d.ref.Refuse(e.name+"/node", "%s", compile.Inexpressible(e.GetNode(), "a pseudowire"))
		}
		if err := compile.CheckInterface(d.ref, e.name+"/attachment-circuit", e.router, e.GetAttachmentCircuit()); err != nil {
			return err
		}
	}
	switch {
	case d.a.router == d.z.router:
		return d.ref.Refuse("", "both ends are at node %q", d.a.GetNode())
	case !d.a.router.HasAgent() && !d.z.router.HasAgent():
		return d.ref.Refuse("", "neither node %q nor node %q has an agent, so nothing could monitor it", d.a.GetNode(), d.z.GetNode())
	}
	profile, err := p.Profile(d.ref, d.in.Profile)
	if err != nil {
		return err
	}
	d.Path = intended.Path{
		ID: network.PseudowireID(d.ref.Name), Ingress: d.a.GetNode(), Egress: d.z.GetNode(),
		Detection: profile.Detection(), Measuring: profile.Measuring, AdminDown: d.in.GetAdminDown(),
	}
	d.session = profile.Between(d.a.router, d.z.router)
	d.probing = profile.Probing
	d.KeyChain = d.session.KeyChain
	d.Sources = []compile.Ref{compile.NodeRef(d.Ingress), compile.NodeRef(d.Egress), profile.Ref}
	d.ipv6 = d.in.Family == model.PathpulseNetwork_Family_ipv6 ||
		d.in.Family == model.PathpulseNetwork_Family_UNSET && cmp.Or(d.a.router.FirstAddress(), d.z.router.FirstAddress()).Is6()
	return nil
}

// checkTransport refuses what belongs to another one.
func (d *draft) checkTransport() error {
	transport := d.in.GetTransport()
	d.Channel.Wire = vccv.Wire{L2TP: transport != model.PathpulseNetwork_Transport_mpls, ControlWord: d.in.GetControlWord()}
	needed, foreign := "label", []string{"session-id", "cookie", "udp-port"}
	switch {
	case transport == model.PathpulseNetwork_Transport_l2tp_ip:
		needed, foreign = "session-id", []string{"label", "lsp", "udp-port"}
	case d.Channel.L2TP:
		needed, foreign = "session-id", []string{"label", "lsp"}
	case len(d.in.Hops) > 0:
		return d.ref.Refuse("hops", "over MPLS they are those of each end's lsp")
	}
	for _, e := range []*endDraft{&d.a, &d.z} {
		leaves := d.node.Child(e.name)
		_, badCookie := l2tp.ParseCookie(e.GetCookie())
		switch i := slices.IndexFunc(foreign, func(name string) bool { return leaves.Child(name) != nil }); {
		case i >= 0:
			return d.ref.Refuse(e.name+"/"+foreign[i], "it does not go with transport %v", transport)
		case leaves.Child(needed) == nil:
			return d.ref.Refuse(e.name, "it needs the %s that node %q receives it with", needed, e.GetNode())
		case badCookie != nil:
			return d.ref.Refuse(e.name+"/cookie", "%v", badCookie)
		}
		if err := rules.L2TPPort(d.ref.Path().Child(e.name).Child("udp-port"), e.GetUdpPort()); err != nil {
			return err
		}
	}
	return nil
}

func (p planner) findCarriers(d *draft) (err error) {
	if d.Channel.L2TP {
		d.Hops, err = p.Walk(d.ref, d.Ingress, d.in.Hops)
		if n := len(d.Hops); err == nil && n > 0 && d.Hops[n-1].To != d.Egress {
			return d.ref.Refuse("hops", "they end at %q, and not at z, which is %q", d.Hops[n-1].To, d.Egress)
		}
		d.Back = network.Reversed(d.Hops)
		for _, hop := range d.Hops {
			d.Sources = append(d.Sources, compile.LinkRef(hop.Link))
		}
		return err
	}
	if err := cmp.Or(p.findCarrier(d, &d.a, &d.z), p.findCarrier(d, &d.z, &d.a)); err != nil {
		return err
	}
	if there := d.a.carrier; there != nil {
		d.Hops, d.Carriers.There = there.Hops, there.ID
	}
	if back := d.z.carrier; back != nil {
		d.Back, d.Carriers.Back = back.Hops, back.ID
	}
	return nil
}

func (p planner) findCarrier(d *draft, e, far *endDraft) error {
	name := e.GetLsp()
	e.carrier = p.Carrier(name)
	switch {
	case name == "" && e.router.HasAgent():
		return d.ref.Refuse(e.name, "it needs the lsp that carries its traffic from %q to %q", e.GetNode(), far.GetNode())
	case name == "":
		return nil
	case e.carrier == nil:
		return d.ref.Refuse(e.name+"/lsp", "%s", compile.Undefined("lsp", name))
	case e.carrier.Ingress != e.GetNode() || e.carrier.Egress != far.GetNode():
		return d.ref.Refuse(e.name+"/lsp", "lsp %q does not lead from %q to %q", name, e.GetNode(), far.GetNode())
	case e.carrier.KernelLabels:
		return d.ref.Refuse(e.name+"/lsp", "%s, and a pseudowire needs them; give it labels", compile.UnknownLabels(&e.carrier.Path))
	}
	if labels := e.carrier.Entrance.Labels; labels != nil {
		if pushed, _ := mpls.ParseStack(*labels, false); len(pushed) > rules.MaxTunnelLabels {
			return d.ref.Refuse(e.name+"/lsp", "lsp %q has more than the %d labels that leave room for a pseudowire's", name, rules.MaxTunnelLabels)
		}
	}
	d.Sources = append(d.Sources, e.carrier.Ref)
	return nil
}

func (e *endDraft) offer() vccv.Offer {
	o := vccv.Offer{SignalsStatus: e.GetSignalsStatus()}
	for _, cc := range e.CcTypes {
		o.CCs = append(o.CCs, vccv.CC(cc))
	}
	for _, cv := range e.CvTypes {
		o.CVs = append(o.CVs, vccv.Names[cv.String()])
	}
	return o
}

func (d *draft) chooseTypes() (err error) {
	d.Channel.CC, d.Channel.CV = vccv.CC(d.in.GetCcType()), vccv.Names[d.node.Child("cv-type").Value()]
	if d.Channel, d.Selection, err = vccv.Choose(d.Channel, d.a.offer(), d.z.offer()); err != nil {
		return d.ref.Refuse("", "%v", err)
	}
	for _, e := range []*endDraft{&d.a, &d.z} {
		if (d.Channel.L2TP || e.router.HasAgent() && !d.Channel.CV.IsRaw()) && !e.router.Address(d.ipv6).IsValid() {
			return compile.AwaitAddress(e.router, d.ref.Refuse(e.name, "node %q has no %s address for its packets; give it one, or set family", e.GetNode(), rules.Family(d.ipv6)))
		}
	}
	return nil
}

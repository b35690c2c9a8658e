package compile

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Pseudowire is a monitored pseudowire. Its path leads from a to z.
type Pseudowire struct {
	correlate.Path
	AdminDown bool
	Channel   vccv.Channel
	// Selection says why it has those types.
	Selection string
}

// wireDraft is a pseudowire on its way to being derived.
type wireDraft struct {
	Pseudowire
	footprint
	ref     ref
	node    *yangtree.Node
	in      model.PathpulseNetwork_Network_Pseudowires
	a, z    wireEnd
	ipv6    bool
	session session
}

// wireEnd is either end of one. Both are read into the struct that is generated for a.
type wireEnd struct {
	*model.PathpulseNetwork_Network_Pseudowires_A
	name   string
	router *Node
	// carrier takes its traffic to the other end. It may be nil.
	carrier *lsp
}

func (p *planner) planPseudowires() {
	for _, r := range p.due(wireList) {
		if p.entry(r) == nil {
			p.Pseudowires[r.name], p.footprints[r] = nil, nil
		} else if d, err := p.deriveWire(r); p.ok(err) {
			p.Pseudowires[r.name], p.footprints[r] = &d.Pseudowire, &d.footprint
		}
	}
}

func (p *planner) deriveWire(r ref) (*wireDraft, error) {
	d := &wireDraft{ref: r, node: p.entry(r)}
	if err := yangtree.Decode(d.node, &d.in); err != nil {
		return nil, err
	}
	d.a = wireEnd{PathpulseNetwork_Network_Pseudowires_A: d.in.GetOrCreateA(), name: "a"}
	d.z = wireEnd{PathpulseNetwork_Network_Pseudowires_A: (*model.PathpulseNetwork_Network_Pseudowires_A)(d.in.GetOrCreateZ()), name: "z"}
	for _, step := range [...]func(*wireDraft) error{p.findWireEnds, (*wireDraft).checkTransport, p.findCarriers, (*wireDraft).chooseTypes} {
		if err := step(d); err != nil {
			return nil, err
		}
	}
	return d, cmp.Or(d.placeEnd(&d.a, &d.z), d.placeEnd(&d.z, &d.a))
}

func (p *planner) findWireEnds(d *wireDraft) error {
	for _, e := range []*wireEnd{&d.a, &d.z} {
		if e.router = p.node(e.GetNode()); e.router == nil {
			return d.ref.refuse(e.name+"/node", "%s", undefined("node", e.GetNode()))
		}
		if e.router.foreign() {
			return d.ref.refuse(e.name+"/node", "%s", inexpressible(e.GetNode(), "a pseudowire"))
		}
		if err := checkInterface(d.ref, e.name+"/attachment-circuit", e.router, e.GetAttachmentCircuit()); err != nil {
			return err
		}
	}
	switch {
	case d.a.router == d.z.router:
		return d.ref.refuse("", "both ends are at node %q", d.a.GetNode())
	case !d.a.router.managed() && !d.z.router.managed():
		return d.ref.refuse("", "neither node %q nor node %q has an agent, so nothing could monitor it", d.a.GetNode(), d.z.GetNode())
	}
	profile, name, err := p.profileOf(d.ref, d.in.Profile)
	if err != nil {
		return err
	}
	d.Name, d.Ingress, d.Egress, d.AdminDown = correlate.PseudowireName(d.ref.name), d.a.GetNode(), d.z.GetNode(), d.in.GetAdminDown()
	d.Pseudowire.Pseudowire, d.session, d.keyChain = true, profile.session, profile.keyChain
	d.Detection = profile.interval * time.Duration(profile.multiplier)
	d.sources = []ref{{nodeList, d.Ingress}, {nodeList, d.Egress}, {profileList, name}}
	d.ipv6 = d.in.Family == model.PathpulseNetwork_Family_ipv6 ||
		d.in.Family == model.PathpulseNetwork_Family_UNSET && cmp.Or(d.a.router.firstAddress(), d.z.router.firstAddress()).Is6()
	return nil
}

// checkTransport refuses what belongs to another one.
func (d *wireDraft) checkTransport() error {
	transport := d.in.GetTransport()
	d.Channel.Wire = vccv.Wire{L2TP: transport != model.PathpulseNetwork_Transport_mpls, ControlWord: d.in.GetControlWord()}
	needed, foreign := "label", []string{"session-id", "cookie", "udp-port"}
	switch {
	case transport == model.PathpulseNetwork_Transport_l2tp_ip:
		needed, foreign = "session-id", []string{"label", "lsp", "udp-port"}
	case d.Channel.L2TP:
		needed, foreign = "session-id", []string{"label", "lsp"}
	case len(d.in.Hops) > 0:
		return d.ref.refuse("hops", "over MPLS they are those of each end's lsp")
	}
	for _, e := range []*wireEnd{&d.a, &d.z} {
		leaves := d.node.Child(e.name)
		_, badCookie := l2tp.ParseCookie(e.GetCookie())
		switch i := slices.IndexFunc(foreign, func(name string) bool { return leaves.Child(name) != nil }); {
		case i >= 0:
			return d.ref.refuse(e.name+"/"+foreign[i], "it does not go with transport %v", transport)
		case leaves.Child(needed) == nil:
			return d.ref.refuse(e.name, "it needs the %s that node %q receives it with", needed, e.GetNode())
		case badCookie != nil:
			return d.ref.refuse(e.name+"/cookie", "%v", badCookie)
		case slices.Contains(l2tp.TakenPorts, e.GetUdpPort()):
			return d.ref.refuse(e.name+"/udp-port", "%d is that of another protocol", e.GetUdpPort())
		}
	}
	return nil
}

func (p *planner) findCarriers(d *wireDraft) (err error) {
	if d.Channel.L2TP {
		d.Hops, err = p.walk(d.ref, d.Ingress, d.in.Hops)
		if n := len(d.Hops); err == nil && n > 0 && d.Hops[n-1].To != d.Egress {
			return d.ref.refuse("hops", "they end at %q, and not at z, which is %q", d.Hops[n-1].To, d.Egress)
		}
		for _, hop := range slices.Backward(d.Hops) {
			d.Back, d.sources = append(d.Back, correlate.Hop{Link: hop.Link, From: hop.To, To: hop.From}), append(d.sources, ref{linkList, hop.Link})
		}
		return err
	}
	if err := cmp.Or(p.findCarrier(d, &d.a, &d.z), p.findCarrier(d, &d.z, &d.a)); err != nil {
		return err
	}
	if there := d.a.carrier; there != nil {
		d.Hops, d.Carriers.There = there.Hops, there.Name
	}
	if back := d.z.carrier; back != nil {
		d.Back, d.Carriers.Back = back.Hops, back.Name
	}
	return nil
}

func (p *planner) findCarrier(d *wireDraft, e, far *wireEnd) error {
	name := e.GetLsp()
	switch e.carrier = p.lsp(name); {
	case name == "" && e.router.managed():
		return d.ref.refuse(e.name, "it needs the lsp that carries its traffic from %q to %q", e.GetNode(), far.GetNode())
	case name == "":
		return nil
	case e.carrier == nil:
		return d.ref.refuse(e.name+"/lsp", "%s", undefined("lsp", name))
	case e.carrier.Ingress != e.GetNode() || e.carrier.Egress != far.GetNode():
		return d.ref.refuse(e.name+"/lsp", "lsp %q does not lead from %q to %q", name, e.GetNode(), far.GetNode())
	case e.carrier.Kernel:
		return d.ref.refuse(e.name+"/lsp", "%s, and a pseudowire needs them; give it labels", e.carrier.unknownLabels())
	}
	if pushed, _ := mpls.ParseStack(e.carrier.ingress.Child("labels").Value(), false); len(pushed) > mpls.MaxDepth-2 {
		return d.ref.refuse(e.name+"/lsp", "lsp %q has more than the %d labels that leave room for a pseudowire's", name, mpls.MaxDepth-2)
	}
	d.sources = append(d.sources, ref{lspList, name})
	return nil
}

func (e *wireEnd) offer() vccv.Offer {
	o := vccv.Offer{SignalsStatus: e.GetSignalsStatus()}
	for _, cc := range e.CcTypes {
		o.CCs = append(o.CCs, vccv.CC(cc))
	}
	for _, cv := range e.CvTypes {
		o.CVs = append(o.CVs, vccv.Names[cv.String()])
	}
	return o
}

func (d *wireDraft) chooseTypes() (err error) {
	d.Channel.CC, d.Channel.CV = vccv.CC(d.in.GetCcType()), vccv.Names[d.node.Child("cv-type").Value()]
	if d.Channel, d.Selection, err = vccv.Choose(d.Channel, d.a.offer(), d.z.offer()); err != nil {
		return d.ref.refuse("", "%v", err)
	}
	for _, e := range []*wireEnd{&d.a, &d.z} {
		if (d.Channel.L2TP || e.router.managed() && !d.Channel.CV.IsRaw()) && !e.router.address(d.ipv6).IsValid() {
			return d.ref.refuse(e.name, "node %q has no %s address for its packets; give it one, or set family", e.GetNode(), family(d.ipv6))
		}
	}
	return nil
}

func (d *wireDraft) placeEnd(e, far *wireEnd) error {
	if !e.router.managed() {
		return nil
	}
	out := fields{"name": d.ref.name, "cc-type": uint8(d.Channel.CC), "cv-type": d.Channel.CV.Name()}
	set(out, "source-addr", e.router.address(d.ipv6))
	set(out, "attachment-circuit", e.GetAttachmentCircuit())
	set(out, "admin-down", d.AdminDown)
	if d.session.addTo(out); d.Channel.L2TP {
		out["l2tp"] = d.overL2TP(e, far)
		d.claims = append(d.claims, nodeClaim{e.GetNode(), fmt.Sprint("session ID ", e.GetSessionId())})
	} else {
		out["mpls"] = d.overMPLS(e, far)
		d.claims = append(d.claims, labelClaim(e.GetNode(), mpls.Label(e.GetLabel())))
	}
	at := instancePath().Child("bfd").Child("vccv").Child("pseudowire", "name", d.ref.name)
	entry, err := routerEntry(at, out)
	d.place(e.GetNode(), at[:len(at)-1], entry)
	return err
}

// overMPLS needs no arriving-labels, since the other carrier has its binding here.
func (d *wireDraft) overMPLS(e, far *wireEnd) fields {
	out := fields{"in-label": e.GetLabel(), "out-label": far.GetLabel(), "control-word": d.Channel.ControlWord}
	maps.Copy(out, e.carrier.entrance())
	return out
}

func (d *wireDraft) overL2TP(e, far *wireEnd) fields {
	out := fields{
		"local-addr": e.router.address(d.ipv6), "remote-addr": far.router.address(d.ipv6),
		"in-session-id": e.GetSessionId(), "out-session-id": far.GetSessionId(),
	}
	set(out, "in-cookie", e.GetCookie())
	set(out, "out-cookie", far.GetCookie())
	if d.in.GetTransport() == model.PathpulseNetwork_Transport_l2tp_udp {
		out["udp"] = fields{"local-port": e.GetUdpPort(), "remote-port": far.GetUdpPort()}
	}
	return out
}

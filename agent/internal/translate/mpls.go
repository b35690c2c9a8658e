package translate

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type (
	ingressEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession
	bindingEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_EgressBinding
	egressEntry  = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_Egress
)

var replyModes = map[model.E_PathpulseTypes_ReplyMode]spec.ReplyMode{
	model.PathpulseTypes_ReplyMode_auto: spec.ReplyToRetries,
	model.PathpulseTypes_ReplyMode_none: spec.ReplyNever,
	model.PathpulseTypes_ReplyMode_udp:  spec.ReplyAlways,
}

// ownPrefixes reads an instance's egress container, if that is enabled.
func (t *translation) ownPrefixes(instance string, at yangtree.Path, node *yangtree.Node) *spec.Params {
	if node.Child("enabled").Value() != "true" {
		return nil
	}
	t.own(at, "the agent's egress/enabled")
	var m egressEntry
	t.fail(yangtree.Decode(node, &m))
	p, err := params(instance, at, node, &m)
	t.fail(err)
	if err := t.checkAuth(p.Auth); err != nil {
		t.fail(yangtree.Errorf(at.Child("authentication"), "%v", err))
	}
	if old := t.config.OwnPrefixes; old != nil && *old == p {
		return old
	}
	return &p
}

// checkAlike compares each fresh binding with another that has its match.
func (t *translation) checkAlike(fresh map[string]*spec.Binding) {
	alike := make(map[spec.Match]*spec.Binding, len(fresh))
	for _, b := range fresh {
		alike[b.Match] = nil
	}
	for name, b := range t.config.Bindings {
		if other, wanted := alike[b.Match]; wanted && fresh[name] == nil && (other == nil || name < other.Name) {
			alike[b.Match] = b
		}
	}
	for name, b := range byName(fresh) {
		other := cmp.Or(alike[b.Match], b)
		alike[b.Match] = other
		theirs := other.Params
		if theirs.Instance = b.Instance; theirs != b.Params || other.Source != b.Source || other.Reverse != b.Reverse {
			t.fail(yangtree.Errorf(bindingList.at(b.Instance, name), "it has the FEC, ingress and labels of binding %q, "+
				"so the egress cannot tell them apart, and the rest of their config must be the same too", other.Name))
		}
	}
}

func ingress(instance string, at yangtree.Path, node *yangtree.Node, m *ingressEntry) (s *spec.Ingress, err error) {
	s = &spec.Ingress{ReplyMode: replyModes[m.GetReplyMode()], VerifyInterval: seconds(m.GetVerifyInterval()), RoutedFallback: m.GetRoutedFallback()}
	if s.LSP, err = lsp(at, node, m, address(m.GetDestination())); err != nil {
		return nil, err
	}
	s.Push.InnerTTLOne, s.Push.Entropy = m.GetInnerTtlOne(), mpls.Label(m.GetEntropyLabel())
	if s.Reverse, err = reversePaths(at, node, m, s.IPv6); err != nil {
		return nil, err
	}
	if paths := m.Multipath; paths != nil {
		s.Multipath = spec.Multipath{ByEntropy: paths.GetSteerBy() == model.PathpulseTypes_Steering_entropy_label, Interval: seconds(paths.GetInterval())}
	}
	if s.Unresolved() && s.Push.Entropy != 0 {
		return nil, yangtree.Errorf(at.Child("entropy-label"), "it needs labels to go beneath: give them, or use multipath")
	}
	steering := rules.Steering{
		Unlabelled: !s.Unresolved() && len(s.Push.Labels) == 0,
		Multipath:  m.Multipath != nil, ByEntropy: s.Multipath.ByEntropy,
		EntropyLabel: s.Push.Entropy != 0, Destination: s.Destination.IsValid(),
	}
	if err := steering.Check(at); err != nil {
		return nil, err
	}
	s.Params, err = params(instance, at, node, m)
	return s, err
}

// starting is any struct generated for an LSP that starts here.
type starting interface {
	entering
	GetSourceAddr() string
	GetTable() uint32
	GetTrafficClass() uint8
}

func lsp(at yangtree.Path, node *yangtree.Node, m starting, to netip.Addr) (l spec.LSP, err error) {
	l = spec.LSP{Source: address(m.GetSourceAddr()), Destination: to}
	if l.FEC, l.Outer, err = fecmodel.Stack(at, node); err != nil {
		return l, err
	}
	l.IPv6 = cmp.Or(l.Source, to, l.FEC.Address(), address(m.GetNextHop())).Is6()
	switch {
	case m.GetLabels() == "":
		err = followRoute(at, m, &l)
	case m.GetTable() != spec.MainTable: // A client may spell the default out.
		err = yangtree.Errorf(at.Child("table"), "it is where labels are looked up, so leave out either it or the labels")
	default:
		l.Path, err = path(at, m, l.IPv6)
	}
	if err != nil {
		return l, err
	}
	l.Push.TrafficClass = m.GetTrafficClass()
	return l, errors.Join(unicast(at, "source-addr", l.Source), rules.Destination(at, to, l.IPv6))
}

// followRoute leaves an LSP's labels to the kernel.
func followRoute(at yangtree.Path, m starting, l *spec.LSP) error {
	if _, prefix := lspping.PrefixOf(l.FEC); !prefix || len(l.Outer) > 0 || m.GetMplsInUdp() {
		return yangtree.Errorf(at, "it has no labels: give those to push, or implicit-null for none. "+
			"The kernel's serve only a prefix FEC, without outer-fecs or mpls-in-udp")
	}
	l.Table, l.Interface, l.NextHop = m.GetTable(), m.GetInterface(), address(m.GetNextHop())
	return unicast(at, "next-hop", l.NextHop)
}

// entering is any struct generated with the leaves that lead into an LSP.
type entering interface {
	GetLabels() string
	GetInterface() string
	GetNextHop() string
	GetMplsInUdp() bool
}

func path(at yangtree.Path, m entering, ipv6 bool) (spec.Path, error) {
	if m.GetLabels() == "" {
		return spec.Path{}, yangtree.Errorf(at, "it has no labels: give those to push, or implicit-null for none")
	}
	p, err := entrance(at, m, ipv6)
	if err == nil {
		err = rules.TunnelPayload(at, p.InUDP, p.Push.Labels)
	}
	return p, err
}

// entrance is path for packets that have a label of their own.
func entrance(at yangtree.Path, m entering, ipv6 bool) (spec.Path, error) {
	labels, err := mpls.ParseStack(m.GetLabels(), ipv6)
	p := spec.Path{
		Push:   frame.Push{Labels: labels},
		Labels: labels.String(), Interface: m.GetInterface(), NextHop: address(m.GetNextHop()), InUDP: m.GetMplsInUdp(),
	}
	switch {
	case err != nil:
		return p, yangtree.Errorf(at.Child("labels"), "%v", err)
	case !p.NextHop.IsValid() && p.InUDP:
		return p, yangtree.Errorf(at, "it has no next-hop, which mpls-in-udp needs as the far end of its tunnel")
	case !p.NextHop.IsValid() && p.Interface == "":
		return p, yangtree.Errorf(at, "it has no next-hop: give one, or the interface if that is a point-to-point tunnel")
	}
	return p, cmp.Or(rules.NextHop(at, p.NextHop, p.Interface), unicast(at, "next-hop", p.NextHop))
}

func binding(instance string, at yangtree.Path, node *yangtree.Node, m *bindingEntry) (*spec.Binding, error) {
	f, outer, err := fecmodel.Stack(at, node)
	if err != nil {
		return nil, err
	}
	b := &spec.Binding{Name: m.GetName(), Source: address(m.GetSourceAddr()), Outer: outer, InUDP: m.GetMplsInUdp(), Reverse: reversePolicy(m)}
	from := address(m.GetIngressAddr())
	if b.Labels, err = mpls.ParseStack(m.GetLabels(), cmp.Or(from, f.Address()).Is6()); err != nil {
		return nil, yangtree.Errorf(at.Child("labels"), "%v", err)
	}
	if from.IsValid() && b.Source.IsValid() && from.Is4() != b.Source.Is4() {
		return nil, yangtree.Errorf(at.Child("source-addr"), "%v is not of the ingress's family", b.Source)
	}
	b.Match = spec.NewMatch(f, from, b.Labels)
	b.Params, err = params(instance, at, node, m)
	return b, errors.Join(err, unicast(at, "ingress-addr", from), unicast(at, "source-addr", b.Source))
}

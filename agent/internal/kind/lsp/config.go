package lsp

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp/bootstrap"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type (
	ingressEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession
	groupEntry   = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_SessionGroups_SessionGroup
	bindingEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_EgressBinding
	egressEntry  = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_Egress
	returnEntry  = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_ReturnPath
)

var (
	ingressList = &translate.List{Containers: []string{"mpls"}, Name: "ingress-session", Keys: []string{"name"}}
	groupList   = &translate.List{Containers: []string{"mpls", "session-groups"}, Name: "session-group", Keys: []string{"mpls-fec"}}
	bindingList = &translate.List{Containers: []string{"mpls"}, Name: "egress-binding", Keys: []string{"name"}}
	returnList  = &translate.List{Containers: []string{"mpls"}, Name: "return-path", Keys: []string{"name"}}
)

var replyModes = map[model.E_PathpulseTypes_ReplyMode]bootstrap.ReplyMode{
	model.PathpulseTypes_ReplyMode_auto: bootstrap.ReplyToRetries,
	model.PathpulseTypes_ReplyMode_none: bootstrap.ReplyNever,
	model.PathpulseTypes_ReplyMode_udp:  bootstrap.ReplyAlways,
}

// Translate implements translate.Kind.
func (Kind) Translate(t *translate.Run) {
	c := translate.Section[Config](t)
	translateIngresses(t, c)
	translateBindings(t, c)
	translate.Update(t, t.Changes(returnList), &c.Returns, translate.InAnyVRF(translate.NameOf), translate.Decoding(readReturnPath))
	translateOwnPrefixes(t, c)
}

// ingressName names the session of an ingress-session, or the first of a session-group.
func ingressName(entry *yangtree.Node) string {
	return entry.Child("mpls-fec").Value() + translate.NameOf(entry)
}

// translateIngresses translates both lists, which share their names.
func translateIngresses(t *translate.Run, c *Config) {
	changes := slices.Concat(t.Changes(ingressList), t.Changes(groupList))
	fresh := translate.Update(t, changes, &c.Ingress, translate.InAnyVRF(ingressName), func(instance string, at yangtree.Path, node *yangtree.Node) (*Ingress, error) {
		if node.Child("mpls-fec") != nil {
			return translate.Decoding(readGroup)(instance, at, node)
		}
		return translate.Decoding(readIngress)(instance, at, node)
	})
	translate.CheckAuths(t, fresh, c.Ingress, func(name string, s *Ingress) yangtree.Path {
		if s.Group {
			return groupList.At(s.Instance, name)
		}
		return ingressList.At(s.Instance, name)
	})
}

func translateBindings(t *translate.Run, c *Config) {
	fresh := translate.Sessions(t, bindingList, &c.Bindings, readBinding)
	if len(fresh) > 0 {
		checkAlike(t, fresh, c.Bindings)
	}
	t.UseLabels(len(fresh) > 0, "egress-binding", func(yield func(string, mpls.Stack) bool) {
		for name, b := range c.Bindings {
			if !yield(name, b.Labels) {
				return
			}
		}
	})
}

// translateOwnPrefixes keeps the address of params that are as they were.
func translateOwnPrefixes(t *translate.Run, c *Config) {
	var own *spec.Params
	for name, instance := range t.AllInstances() {
		at := translate.InstancePath(name).Child("mpls").Child("egress")
		params := readEgress(t, name, at, instance.Child("mpls").Child("egress"))
		own = cmp.Or(params, own)
	}
	if own == nil || c.OwnPrefixes == nil || *own != *c.OwnPrefixes {
		c.OwnPrefixes = own
	}
}

// readEgress reads an instance's egress container, if that is enabled.
func readEgress(t *translate.Run, instance string, at yangtree.Path, node *yangtree.Node) *spec.Params {
	if node.Child("enabled").Value() != "true" {
		return nil
	}
	t.Own(at, "the agent's egress/enabled")
	var m egressEntry
	t.Fail(yangtree.Decode(node, &m))
	p, err := translate.Params(instance, at, node, &m)
	t.Fail(err)
	p.Stability = p.Auth.Meticulous // The standard gives an egress no such leaf.
	if err := t.CheckAuth(p.Auth); err != nil {
		t.Fail(yangtree.Errorf(at.Child("authentication"), "%v", err))
	}
	return &p
}

// checkAlike compares each fresh binding with another that has its match.
func checkAlike(t *translate.Run, fresh, all map[string]*Binding) {
	alike := make(map[Match]*Binding, len(fresh))
	for _, b := range fresh {
		alike[b.Match] = nil
	}
	for name, b := range all {
		if other, wanted := alike[b.Match]; wanted && fresh[name] == nil && (other == nil || name < other.Name) {
			alike[b.Match] = b
		}
	}
	for name, b := range translate.ByName(fresh) {
		other := cmp.Or(alike[b.Match], b)
		alike[b.Match] = other
		theirs := other.Params
		theirs.Instance = b.Instance
		if theirs != b.Params || other.Source != b.Source || other.Reverse != b.Reverse {
			t.Fail(yangtree.Errorf(bindingList.At(b.Instance, name), "it has the FEC, ingress and labels of binding %q, "+
				"so the egress cannot tell them apart, and the rest of their config must be the same too", other.Name))
		}
	}
}

func readIngress(instance string, at yangtree.Path, node *yangtree.Node, m *ingressEntry) (s *Ingress, err error) {
	s = &Ingress{ReplyMode: replyModes[m.GetReplyMode()], VerifyInterval: translate.Seconds(m.GetVerifyInterval()), RoutedFallback: m.GetRoutedFallback()}
	if s.LSP, err = translate.LSP(at, node, m, translate.Address(m.GetDestination())); err != nil {
		return nil, err
	}
	s.Probing = translate.Probing(m)
	s.Push.InnerTTLOne, s.Push.Entropy = m.GetInnerTtlOne(), mpls.Label(m.GetEntropyLabel())
	if s.Reverse, err = readReversePaths(at, node, m, s.IPv6); err != nil {
		return nil, err
	}
	if paths := m.Multipath; paths != nil {
		s.Multipath = Multipath{ByEntropy: paths.GetSteerBy() == model.PathpulseTypes_Steering_entropy_label, Interval: translate.Seconds(paths.GetInterval())}
	}
	steering := rules.Steering{
		Unlabelled: !s.Unresolved() && len(s.Push.Labels) == 0,
		Multipath:  m.Multipath != nil, ByEntropy: s.Multipath.ByEntropy,
		EntropyLabel: s.Push.Entropy != 0, Destination: s.Destination.IsValid(),
	}
	if err := steering.Check(at); err != nil {
		return nil, err
	}
	s.Params, err = translate.Params(instance, at, node, m)
	return s, err
}

func readBinding(instance string, at yangtree.Path, node *yangtree.Node, m *bindingEntry) (*Binding, error) {
	f, outer, err := fecmodel.Stack(at, node)
	if err != nil {
		return nil, err
	}
	b := &Binding{Name: m.GetName(), Source: translate.Address(m.GetSourceAddr()), Outer: outer, InUDP: m.GetMplsInUdp(), Reverse: translate.ReversePolicy(m)}
	from := translate.Address(m.GetIngressAddr())
	if b.Labels, err = mpls.ParseStack(m.GetLabels(), cmp.Or(from, f.Address()).Is6()); err != nil {
		return nil, yangtree.Errorf(at.Child("labels"), "%v", err)
	}
	if from.IsValid() && b.Source.IsValid() && from.Is4() != b.Source.Is4() {
		return nil, yangtree.Errorf(at.Child("source-addr"), "%v is not of the ingress's family", b.Source)
	}
	b.Match = NewMatch(f, from, b.Labels)
	b.Params, err = translate.Params(instance, at, node, m)
	return b, errors.Join(err, translate.Unicast(at, "ingress-addr", from), translate.Unicast(at, "source-addr", b.Source))
}

// readGroup reads RFC 9314's session-group as an ingress-session with every default, and multipath.
func readGroup(instance string, at yangtree.Path, node *yangtree.Node, m *groupEntry) (s *Ingress, err error) {
	var defaults ingressEntry
	prefix := netip.MustParsePrefix(m.GetMplsFec())
	s = &Ingress{
		Group: true, VerifyInterval: translate.Seconds(defaults.GetVerifyInterval()), Multipath: Multipath{Interval: time.Minute},
		LSP: spec.LSP{FEC: lspping.LDP{Prefix: prefix}, Table: m.GetTable(), Source: translate.Address(m.GetSourceAddr()), IPv6: prefix.Addr().Is6()},
	}
	s.Push.TrafficClass = defaults.GetTrafficClass()
	if s.Source.IsValid() && s.Source.Is6() != s.IPv6 {
		return nil, yangtree.Errorf(at.Child("source-addr"), "%v is not of the FEC's family", s.Source)
	}
	if s.Params, err = translate.Params(instance, at, node, m); err != nil {
		return nil, err
	}
	return s, translate.Unicast(at, "source-addr", s.Source)
}

func readReturnPath(_ string, at yangtree.Path, node *yangtree.Node, m *returnEntry) (*spec.LSP, error) {
	l, err := translate.LSP(at, node, m, netip.Addr{})
	return &l, err
}

// readReversePaths reads those that an ingress asks for.
func readReversePaths(at yangtree.Path, node *yangtree.Node, m *ingressEntry, ipv6 bool) (paths []lspping.Path, err error) {
	for _, e := range fecmodel.InOrder(node.Child("reverse-path"), "preference") {
		p, err := readReversePath(at.Child("reverse-path", "preference", e.Child("preference").Value()), e, ipv6)
		if err != nil {
			return nil, err
		}
		paths = append(paths, p)
	}
	if len(paths) == 0 {
		return nil, nil
	}
	return paths, rules.ReverseReply(at, m.GetReplyMode() != model.PathpulseTypes_ReplyMode_none)
}

func readReversePath(at yangtree.Path, e *yangtree.Node, ipv6 bool) (p lspping.Path, err error) {
	for _, text := range e.Child("segments").Values() {
		p.Segments = append(p.Segments, translate.Address(text))
	}
	if err := rules.Segments(at.Child("segments"), p.Segments, ipv6); err != nil {
		return p, err
	}
	if p.Labels, err = mpls.ParseStack(e.Child("labels").Value(), ipv6); err != nil {
		return p, yangtree.Errorf(at.Child("labels"), "%v", err)
	}
	named := e.Child("fec") != nil
	if explicit := min(len(p.Labels), 1) + min(len(p.Segments), 1); named == (explicit > 0) || explicit > 1 {
		return p, yangtree.Errorf(at, "it needs just one of fec, labels and segments")
	}
	if !named {
		return p, nil
	}
	fec, err := fecmodel.LSP(at, e.Child("fec"))
	if err == nil && e.Child("any-lsp").Value() == "true" {
		fec = lspping.TunnelOf(fec)
		if fec == nil {
			err = yangtree.Errorf(at.Child("any-lsp"), "only rsvp and static LSPs belong to a tunnel")
		}
	}
	return lspping.Path{FECs: []lspping.FEC{fec}}, err
}

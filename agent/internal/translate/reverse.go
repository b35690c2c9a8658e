package translate

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type returnEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_ReturnPath

// policed is any struct generated from the reverse-policy grouping.
type policed interface {
	GetRoutedFallback() bool
	GetAllowExplicit() bool
}

func reversePolicy(m policed) spec.ReversePolicy {
	return spec.ReversePolicy{RoutedFallback: m.GetRoutedFallback(), AllowExplicit: m.GetAllowExplicit()}
}

func (t *translation) reverseSettings() {
	var m model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_ReversePaths
	found := t.agentWide["reverse-paths"]
	t.fail(yangtree.Decode(found.node, &m))
	codes := lspping.CodePoints{Labels: lspping.TLVType(m.GetLabelStackType()), Segments: lspping.TLVType(m.GetSegmentListType())}
	if err := codes.Check(); err != nil {
		t.fail(yangtree.Errorf(found.at, "%v", err))
	}
	t.config.Reverse = spec.ReverseSettings{Policy: reversePolicy(&m), MaxSubTLVs: int(m.GetMaxSubTlvs()), Codes: codes}
}

func returnPath(_ string, at yangtree.Path, node *yangtree.Node, m *returnEntry) (*spec.LSP, error) {
	l, err := lsp(at, node, m, netip.Addr{})
	return &l, err
}

// reversePaths reads those that an ingress asks for.
func reversePaths(at yangtree.Path, node *yangtree.Node, m *ingressEntry, ipv6 bool) (paths []lspping.Path, err error) {
	for _, e := range fecmodel.InOrder(node.Child("reverse-path"), "preference") {
		p, err := reversePath(at.Child("reverse-path", "preference", e.Child("preference").Value()), e, ipv6)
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

func reversePath(at yangtree.Path, e *yangtree.Node, ipv6 bool) (p lspping.Path, err error) {
	for _, text := range e.Child("segments").Values() {
		p.Segments = append(p.Segments, address(text))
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
		if fec = lspping.TunnelOf(fec); fec == nil {
			err = yangtree.Errorf(at.Child("any-lsp"), "only rsvp and static LSPs belong to a tunnel")
		}
	}
	return lspping.Path{FECs: []lspping.FEC{fec}}, err
}

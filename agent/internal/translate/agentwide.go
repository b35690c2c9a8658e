package translate

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// AgentWide finds a container under mpls that holds for the whole agent, so that only one
// BFD instance may have it. The node is nil if none has. It is called once for each name.
func (t *Run) AgentWide(name string) (at yangtree.Path, node *yangtree.Node) {
	for instanceName, instance := range t.AllInstances() {
		if found := instance.Child("mpls").Child(name); found != nil {
			at, node = InstancePath(instanceName).Child("mpls").Child(name), found
			t.Own(at, "the agent's "+name)
		}
	}
	return at, node
}

// lspPing reads the settings of LSP Ping. Those that are in no list are few, and are read
// at every commit. Those that no instance sets take their defaults.
func (t *Run) lspPing() {
	Update(t, t.Changes(transitList), &t.Config.Transit, InAnyVRF(labelOf), Decoding(transit))
	t.limits()
	t.reverseSettings()
}

func (t *Run) limits() {
	var in model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressLimits
	_, node := t.AgentWide("ingress-limits")
	t.Fail(yangtree.Decode(node, &in))

	var out model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_EgressLimits
	_, node = t.AgentWide("egress-limits")
	t.Fail(yangtree.Decode(node, &out))

	t.Config.Limits = spec.Limits{
		IngressEchoRate: int(in.GetEchoRate()), EgressEchoRate: int(out.GetEchoRate()),
		MaxEgressSessions: int(out.GetMaxSessions()), EgressHoldTime: Seconds(out.GetHoldTime()),
	}
	t.Config.AllowFrom = nil
	for _, text := range out.AllowFrom {
		prefix, err := netip.ParsePrefix(text)
		t.Fail(err)
		t.Config.AllowFrom = append(t.Config.AllowFrom, prefix)
	}
}

func (t *Run) reverseSettings() {
	var m model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_ReversePaths
	at, node := t.AgentWide("reverse-paths")
	t.Fail(yangtree.Decode(node, &m))
	codes := lspping.CodePoints{Labels: lspping.TLVType(m.GetLabelStackType()), Segments: lspping.TLVType(m.GetSegmentListType())}
	if err := codes.Check(); err != nil {
		t.Fail(yangtree.Errorf(at, "%v", err))
	}
	t.Config.Reverse = spec.ReverseSettings{Policy: ReversePolicy(&m), MaxSubTLVs: int(m.GetMaxSubTlvs()), Codes: codes}
}

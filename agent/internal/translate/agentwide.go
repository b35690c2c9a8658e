package translate

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// agentWide names the containers under mpls that hold for the whole agent, so
// that only one BFD instance may have each.
var agentWide = []string{"ingress-limits", "egress-limits", "multipoint-limits", "reverse-paths", "bgp"}

// placed is a node and its path.
type placed struct {
	at   yangtree.Path
	node *yangtree.Node
}

// settings reads all that is in no list. It is little, and is read at every commit.
func (t *translation) settings(root *yangtree.Node) {
	var own *spec.Params
	for instance := range instances(root).Entries() {
		base, mpls := instancePath(nameOf(instance)).Child("mpls"), instance.Child("bfd").Child("mpls")
		own = cmp.Or(t.ownPrefixes(nameOf(instance), base.Child("egress"), mpls.Child("egress")), own)
		for _, name := range agentWide {
			if node := mpls.Child(name); node != nil {
				t.own(base.Child(name), "the agent's "+name)
				t.agentWide[name] = placed{base.Child(name), node}
			}
		}
	}
	t.config.OwnPrefixes = own
	t.limits()
	t.reverseSettings()
	t.bgp()
}

// limits reads the limits. Those that no instance sets take their defaults.
func (t *translation) limits() {
	var (
		in    model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressLimits
		out   model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_EgressLimits
		trees model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_MultipointLimits
	)
	t.fail(errors.Join(
		yangtree.Decode(t.agentWide["ingress-limits"].node, &in),
		yangtree.Decode(t.agentWide["egress-limits"].node, &out),
		yangtree.Decode(t.agentWide["multipoint-limits"].node, &trees),
	))
	t.config.Limits = spec.Limits{
		IngressEchoRate: int(in.GetEchoRate()), EgressEchoRate: int(out.GetEchoRate()),
		MaxEgressSessions: int(out.GetMaxSessions()), EgressHoldTime: seconds(out.GetHoldTime()),
	}
	t.config.AllowFrom = nil
	for _, text := range out.AllowFrom {
		prefix, err := netip.ParsePrefix(text)
		t.fail(err)
		t.config.AllowFrom = append(t.config.AllowFrom, prefix)
	}
	t.config.TreeLimits = spec.TreeLimits{
		MaxTailSessions: int(trees.GetMaxTailSessions()), MaxTailRecords: int(trees.GetMaxTailRecords()),
		FinalRate: int(trees.GetFinalRate()), RecordLifetime: seconds(trees.GetRecordLifetime()),
	}
}

func (t *translation) bgp() {
	found := t.agentWide["bgp"]
	if found.node == nil {
		t.config.BGP = nil
		t.checkNoneNeedsBGP()
		return
	}
	var m model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_Bgp
	t.fail(yangtree.Decode(found.node, &m))
	c := &spec.BGP{AS: m.GetAs(), RouterID: address(m.GetRouterId()), ListenPort: m.GetListenPort()}
	if !c.RouterID.IsValid() || c.RouterID.IsUnspecified() {
		t.fail(yangtree.Errorf(found.at, "it has no router-id"))
	}
	for _, key := range slices.Sorted(maps.Keys(m.Neighbors)) {
		n, at := m.Neighbors[key], found.at.Child("neighbors", "address", key)
		peer := spec.BGPNeighbor{Address: address(key), AS: cmp.Or(n.GetAs(), c.AS), Port: n.GetPort(), Source: address(n.GetSourceAddr())}
		if peer.Source.IsValid() && peer.Source.Is4() != peer.Address.Is4() {
			t.fail(yangtree.Errorf(at, "its source-addr is of another family"))
		}
		t.fail(unicast(at, "address", peer.Address))
		c.Neighbors = append(c.Neighbors, peer)
	}
	t.config.BGP = c
}

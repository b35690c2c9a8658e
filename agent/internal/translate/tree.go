package translate

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type (
	headEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_MultipointHead
	tailEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_MultipointTail
)

var bootstraps = map[model.E_PathpulseTypes_TreeBootstrap]spec.Bootstrap{
	model.PathpulseTypes_TreeBootstrap_lsp_ping: spec.ByLSPPing,
	model.PathpulseTypes_TreeBootstrap_static:   spec.ByConfig,
	model.PathpulseTypes_TreeBootstrap_bgp:      spec.ByBGP,
}

func (t *translation) checkTrees() {
	for name, h := range byName(t.config.Heads) {
		at := headList.at(h.Instance, name)
		if h.Discriminator != 0 {
			t.own(at, fmt.Sprint("discriminator ", h.Discriminator))
		}
		if h.Bootstrap == spec.ByBGP {
			t.own(at, fmt.Sprint("the announcement of ", h.Prefix))
		}
	}
	for name, s := range byName(t.config.Tails) {
		at := tailList.at(s.Instance, name)
		t.own(at, fmt.Sprint("label ", s.Label()))
		t.own(at, fmt.Sprint("FEC ", s.FEC))
	}
}

func (t *translation) checkNoneNeedsBGP() {
	check := func(l *list, name string, tree *spec.Tree) {
		if tree.Bootstrap == spec.ByBGP {
			t.fail(yangtree.Errorf(l.at(tree.Instance, name), "it is bootstrapped by BGP, and no bgp is configured"))
		}
	}
	for name, h := range byName(t.config.Heads) {
		check(headList, name, &h.Tree)
	}
	for name, s := range byName(t.config.Tails) {
		check(tailList, name, &s.Tree)
	}
}

// treed is any struct generated with the leaves that heads and tails share.
type treed interface {
	GetBootstrap() model.E_PathpulseTypes_TreeBootstrap
	GetBgpPrefix() string
	GetSourceAddr() string
	GetAdminDown() bool
}

func tree(instance string, at yangtree.Path, node *yangtree.Node, m treed) (t spec.Tree, err error) {
	t = spec.Tree{Bootstrap: bootstraps[m.GetBootstrap()], Source: address(m.GetSourceAddr())}
	t.Instance, t.AdminDown = instance, m.GetAdminDown()
	t.Prefix, _ = netip.ParsePrefix(m.GetBgpPrefix())
	if err := rules.BGPBootstrap(at, t.Bootstrap == spec.ByBGP, t.Prefix.IsValid()); err != nil {
		return t, err
	}
	if t.FEC, err = fecmodel.Tree(at, node.Child("fec"), netip.Addr{}); err != nil {
		return t, err
	}
	t.Auth, err = auth(at, node)
	return t, errors.Join(err, unicast(at, "source-addr", t.Source))
}

func head(instance string, at yangtree.Path, node *yangtree.Node, m *headEntry) (h *spec.Head, err error) {
	h = &spec.Head{
		Bare: m.GetEncapsulation() == model.PathpulseTypes_TreeEncapsulation_gach, Destination: address(m.GetDestination()),
		SourcePort: m.GetSourcePort(), Discriminator: bfd.Discriminator(m.GetDiscriminator()),
		BootstrapInterval: seconds(m.GetBootstrapInterval()), VerifyInterval: seconds(m.GetVerifyInterval()),
		VerifyJitter: time.Duration(m.GetVerifyJitter()) * time.Millisecond,
	}
	if h.Tree, err = tree(instance, at, node, m); err != nil {
		return nil, err
	}
	h.Notify, h.Multiplier, h.DesiredMinTx = m.GetActiveTails(), m.GetLocalMultiplier(), microseconds(m.GetDesiredMinTxInterval())
	h.IPv6 = cmp.Or(h.Source, h.Destination, h.FEC.Address()).Is6()
	if h.Bootstrap == spec.ByConfig && h.Discriminator == 0 {
		return nil, yangtree.Errorf(at, "static bootstrap needs a discriminator, for the tails to be configured with")
	}
	for _, name := range slices.Sorted(maps.Keys(m.Branch)) {
		here := at.Child("branch", "name", name)
		branch, err := path(here, m.Branch[name], h.IPv6)
		if err == nil && len(branch.Push.Labels.Ordinary()) == 0 {
			err = yangtree.Errorf(here.Child("labels"), noTreeLabel)
		}
		if err != nil {
			return nil, err
		}
		branch.Push.TrafficClass, branch.Push.Entropy = m.GetTrafficClass(), mpls.Label(m.GetEntropyLabel())
		h.Branches = append(h.Branches, branch)
	}
	return h, errors.Join(longEnough(at, "desired-min-tx-interval", h.DesiredMinTx), rules.Destination(at, h.Destination, h.IPv6), expectedTails(at, h, m))
}

const noTreeLabel = "a tree needs an ordinary label, since that is how a tail tells it from others"

func expectedTails(at yangtree.Path, h *spec.Head, m *headEntry) error {
	h.Returns = make(map[mpls.Label]netip.Addr)
	for _, key := range slices.Sorted(maps.Keys(m.Tail)) {
		addr, label := address(key), mpls.Label(m.Tail[key].GetReturnLabel())
		switch other, taken := h.Returns[label]; {
		case !addr.IsGlobalUnicast() || addr.Is6() != h.IPv6:
			return yangtree.Errorf(at.Child("tail", "address", key), "it is not a routable address of the head's family")
		case taken:
			return yangtree.Errorf(at.Child("tail", "address", key), "return-label %v is that of %v too", label, other)
		case label != 0:
			h.Returns[label] = addr
		}
		h.Tails = append(h.Tails, addr)
	}
	return nil
}

func tail(instance string, at yangtree.Path, node *yangtree.Node, m *tailEntry) (t *spec.Tail, err error) {
	t = &spec.Tail{Name: m.GetName(), Heads: make(map[netip.Addr]bfd.Discriminator)}
	if t.Tree, err = tree(instance, at, node, m); err != nil {
		return nil, err
	}
	const ownMultiplier = 3 // It goes only into notifications.
	t.Notify, t.Multiplier = m.GetActive(), ownMultiplier
	ipv6 := t.FEC.Address().Is6()
	if t.Labels, err = mpls.ParseStack(m.GetLabels(), ipv6); err == nil && len(t.Labels.Ordinary()) == 0 {
		err = errors.New(noTreeLabel)
	}
	if err != nil {
		return nil, yangtree.Errorf(at.Child("labels"), "%v", err)
	}

	static := t.Bootstrap == spec.ByConfig
	for key, h := range m.Head {
		if t.Heads[address(key)] = bfd.Discriminator(h.GetDiscriminator()); static != (h.Discriminator != nil) {
			return nil, yangtree.Errorf(at.Child("head", "address", key), "a discriminator and static bootstrap each need the other")
		}
	}
	switch {
	case static && len(t.Heads) == 0:
		return nil, yangtree.Errorf(at, "static bootstrap needs a head, with its discriminator")
	case m.ReturnPath == nil:
		return t, nil
	case !t.Notify:
		return nil, yangtree.Errorf(at.Child("return-path"), "a tail that is not active sends nothing")
	}
	back, err := path(at.Child("return-path"), m.ReturnPath, ipv6)
	back.Push.TrafficClass, t.Return = m.ReturnPath.GetTrafficClass(), &back
	return t, err
}

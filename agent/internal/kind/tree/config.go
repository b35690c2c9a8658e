package tree

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/tree/poller"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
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

var bootstraps = map[model.E_PathpulseTypes_TreeBootstrap]Bootstrap{
	model.PathpulseTypes_TreeBootstrap_lsp_ping: ByLSPPing,
	model.PathpulseTypes_TreeBootstrap_static:   ByConfig,
	model.PathpulseTypes_TreeBootstrap_bgp:      ByBGP,
}

var (
	headList = &translate.List{Containers: []string{"mpls"}, Name: "multipoint-head", Keys: []string{"name"}}
	tailList = &translate.List{Containers: []string{"mpls"}, Name: "multipoint-tail", Keys: []string{"name"}}
)

// Translate implements translate.Kind.
func (Kind) Translate(t *translate.Run) {
	c := translate.Section[Config](t)
	heads := translate.Sessions(t, headList, &c.Heads, readHead)
	tails := translate.Sessions(t, tailList, &c.Tails, readTail)
	t.Exclusive(len(heads)+len(tails) > 0, func() { claimExclusive(t, c) })
	c.Limits = readLimits(t)
	c.BGP = readBGP(t)
	if c.BGP == nil {
		checkNoneNeedsBGP(t, c)
	}
}

// readLimits gives the defaults if no instance sets any.
func readLimits(t *translate.Run) Limits {
	var m model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_MultipointLimits
	_, node := t.AgentWide("multipoint-limits")
	t.Fail(yangtree.Decode(node, &m))
	return Limits{
		MaxTailSessions: int(m.GetMaxTailSessions()), MaxTailRecords: int(m.GetMaxTailRecords()),
		FinalRate: int(m.GetFinalRate()), RecordLifetime: translate.Seconds(m.GetRecordLifetime()),
		Polling: poller.Limits{PingRate: int(m.GetTailPingRate()), AnswerRate: int(m.GetTailAnswerRate())},
	}
}

// readBGP returns nil if no instance has the container.
func readBGP(t *translate.Run) *BGP {
	at, node := t.AgentWide("bgp")
	if node == nil {
		return nil
	}
	var m model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_Bgp
	t.Fail(yangtree.Decode(node, &m))
	c := &BGP{AS: m.GetAs(), RouterID: translate.Address(m.GetRouterId()), ListenPort: m.GetListenPort()}
	if !c.RouterID.IsValid() || c.RouterID.IsUnspecified() {
		t.Fail(yangtree.Errorf(at, "it has no router-id"))
	}
	for _, key := range slices.Sorted(maps.Keys(m.Neighbors)) {
		n, here := m.Neighbors[key], at.Child("neighbors", "address", key)
		peer := BGPNeighbor{Address: translate.Address(key), AS: cmp.Or(n.GetAs(), c.AS), Port: n.GetPort(), Source: translate.Address(n.GetSourceAddr())}
		t.Fail(rules.BGPSource(here, peer.Address, peer.Source))
		t.Fail(translate.Unicast(here, "address", peer.Address))
		c.Neighbors = append(c.Neighbors, peer)
	}
	return c
}

func claimExclusive(t *translate.Run, c *Config) {
	for name, h := range translate.ByName(c.Heads) {
		at := headList.At(h.Instance, name)
		if h.Discriminator != 0 {
			t.Own(at, fmt.Sprint("discriminator ", h.Discriminator))
		}
		if h.Bootstrap == ByBGP {
			t.Own(at, fmt.Sprint("the announcement of ", h.Prefix))
		}
	}
	for name, s := range translate.ByName(c.Tails) {
		at := tailList.At(s.Instance, name)
		t.Own(at, fmt.Sprint("label ", s.Label()))
		t.Own(at, fmt.Sprint("FEC ", s.FEC))
	}
}

func checkNoneNeedsBGP(t *translate.Run, c *Config) {
	check := func(l *translate.List, name string, tree *Spec) {
		if tree.Bootstrap == ByBGP {
			t.Fail(yangtree.Errorf(l.At(tree.Instance, name), "it is bootstrapped by BGP, and no bgp is configured"))
		}
	}
	for name, h := range translate.ByName(c.Heads) {
		check(headList, name, &h.Spec)
	}
	for name, s := range translate.ByName(c.Tails) {
		check(tailList, name, &s.Spec)
	}
}

// treed is any struct generated with the leaves that heads and tails share.
type treed interface {
	GetBootstrap() model.E_PathpulseTypes_TreeBootstrap
	GetBgpPrefix() string
	GetSourceAddr() string
	GetAdminDown() bool
}

func readSpec(instance string, at yangtree.Path, node *yangtree.Node, m treed) (t Spec, err error) {
	t = Spec{Bootstrap: bootstraps[m.GetBootstrap()], Source: translate.Address(m.GetSourceAddr())}
	t.Instance, t.AdminDown = instance, m.GetAdminDown()
	t.Prefix, _ = netip.ParsePrefix(m.GetBgpPrefix())
	if err := rules.BGPBootstrap(at, t.Bootstrap == ByBGP, t.Prefix.IsValid()); err != nil {
		return t, err
	}
	if t.FEC, err = fecmodel.Tree(at, node.Child("fec"), netip.Addr{}); err != nil {
		return t, err
	}
	if t.Auth, err = translate.Auth(at, node); err == nil {
		err = translate.Loss(at, node, &t.Params)
	}
	return t, errors.Join(err, translate.Unicast(at, "source-addr", t.Source))
}

func readHead(instance string, at yangtree.Path, node *yangtree.Node, m *headEntry) (h *Head, err error) {
	h = &Head{
		Bare: m.GetEncapsulation() == model.PathpulseTypes_TreeEncapsulation_gach, Destination: translate.Address(m.GetDestination()),
		SourcePort: m.GetSourcePort(), Discriminator: bfd.Discriminator(m.GetDiscriminator()),
		BootstrapInterval: translate.Seconds(m.GetBootstrapInterval()), VerifyInterval: translate.Seconds(m.GetVerifyInterval()),
		VerifyJitter: time.Duration(m.GetVerifyJitter()) * time.Millisecond, TailTimeout: time.Duration(m.GetTailTimeout()) * time.Second,
	}
	h.SizeInterval, h.SizeGroup = translate.SizeInterval(m), m.GetSizeGroup()
	if h.SizeInterval > 0 && (h.TailTimeout == 0 || len(m.Tail) == 0) {
		return nil, yangtree.Errorf(at.Child("try-size"), "only tails that the head keeps asking are tried: list them, and set tail-timeout")
	}
	if h.Spec, err = readSpec(instance, at, node, m); err != nil {
		return nil, err
	}
	if h.PDUSize, err = translate.PDUSize(at, node); err != nil {
		return nil, err
	}
	h.Notify, h.Multiplier, h.DesiredMinTx = m.GetActiveTails(), m.GetLocalMultiplier(), translate.Microseconds(m.GetDesiredMinTxInterval())
	h.IPv6 = cmp.Or(h.Source, h.Destination, h.FEC.Address()).Is6()
	if h.Bootstrap == ByConfig && h.Discriminator == 0 {
		return nil, yangtree.Errorf(at, "static bootstrap needs a discriminator, for the tails to be configured with")
	}
	for _, name := range slices.Sorted(maps.Keys(m.Branch)) {
		here := at.Child("branch", "name", name)
		branch, err := translate.Path(here, m.Branch[name], h.IPv6)
		if err == nil {
			_, err = rules.TreeLabel(here.Child("labels"), branch.Push.Labels)
		}
		if err != nil {
			return nil, err
		}
		branch.Push.TrafficClass, branch.Push.Entropy = m.GetTrafficClass(), mpls.Label(m.GetEntropyLabel())
		h.Branches = append(h.Branches, branch)
	}
	return h, errors.Join(translate.LongEnough(at, "desired-min-tx-interval", h.DesiredMinTx), rules.Destination(at, h.Destination, h.IPv6), expectedTails(at, h, m))
}

func expectedTails(at yangtree.Path, h *Head, m *headEntry) error {
	h.Returns = make(map[mpls.Label]netip.Addr)
	for _, key := range slices.Sorted(maps.Keys(m.Tail)) {
		addr, label := translate.Address(key), mpls.Label(m.Tail[key].GetReturnLabel())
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
	return otherAddresses(at, h, m)
}

func otherAddresses(at yangtree.Path, h *Head, m *headEntry) error {
	owners := make(map[netip.Addr]netip.Addr)
	for _, tail := range h.Tails {
		owners[tail] = tail
	}
	for _, key := range slices.Sorted(maps.Keys(m.Tail)) {
		tail, here := translate.Address(key), at.Child("tail", "address", key).Child("other-addresses")
		for _, text := range m.Tail[key].OtherAddresses {
			addr := translate.Address(text)
			switch owner, taken := owners[addr]; {
			case !addr.IsGlobalUnicast() || addr.Is6() != h.IPv6:
				return yangtree.Errorf(here, "%v is not a routable address of the head's family; leave it out", addr)
			case taken && owner != tail:
				return yangtree.Errorf(here, "%v is an address of tail %v too, so their answers could not be told apart; leave it out", addr, owner)
			}
			owners[addr] = tail
		}
	}
	maps.DeleteFunc(owners, func(addr, tail netip.Addr) bool { return addr == tail })
	if len(owners) > 0 {
		h.OtherAddresses = owners
	}
	return nil
}

func readTail(instance string, at yangtree.Path, node *yangtree.Node, m *tailEntry) (t *Tail, err error) {
	t = &Tail{Name: m.GetName(), Heads: make(map[netip.Addr]bfd.Discriminator)}
	if t.Spec, err = readSpec(instance, at, node, m); err != nil {
		return nil, err
	}
	const ownMultiplier = 3 // It goes only into notifications.
	t.Notify, t.Multiplier = m.GetActive(), ownMultiplier
	ipv6 := t.FEC.Address().Is6()
	if t.Labels, err = mpls.ParseStack(m.GetLabels(), ipv6); err != nil {
		return nil, yangtree.Errorf(at.Child("labels"), "%v", err)
	}
	if _, err := rules.TreeLabel(at.Child("labels"), t.Labels); err != nil {
		return nil, err
	}

	static := t.Bootstrap == ByConfig
	for key, h := range m.Head {
		t.Heads[translate.Address(key)] = bfd.Discriminator(h.GetDiscriminator())
		if static != (h.Discriminator != nil) {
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
	back, err := translate.Path(at.Child("return-path"), m.ReturnPath, ipv6)
	back.Push.TrafficClass, t.Return = m.ReturnPath.GetTrafficClass(), &back
	return t, err
}

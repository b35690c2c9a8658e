package ip

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type (
	singleHopEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpSh_Sessions_Session
	multihopEntry  = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup
)

var (
	singleHopList = &translate.List{Containers: []string{"ip-sh", "sessions"}, Name: "session", Keys: []string{"interface", "dest-addr"}}
	multihopList  = &translate.List{Containers: []string{"ip-mh", "session-groups"}, Name: "session-group", Keys: []string{"source-addr", "dest-addr"}}
	interfaceList = &translate.List{Containers: []string{"ip-sh"}, Name: "interfaces", Keys: []string{"interface"}}
)

// Translate implements translate.Kind.
func (Kind) Translate(t *translate.Run) {
	c := translate.Section[Config](t)
	changes := slices.Concat(t.Changes(singleHopList), onChangedInterfaces(t), t.Changes(multihopList))
	fresh := translate.Update(t, changes, &c.Sessions, sessionName, func(instance string, at yangtree.Path, node *yangtree.Node) (*Spec, error) {
		if iface := node.Child("interface"); iface != nil {
			return singleHop(instance, at, node, interfaceList.In(t.Instance(instance)).Entry(iface.Value()))
		}
		return translate.Decoding(multihop)(instance, at, node)
	})
	translate.CheckAuths(t, fresh, c.Sessions, func(_ string, s *Spec) yangtree.Path {
		if s.Multihop() {
			return multihopList.At(s.Instance, s.Keys[:]...)
		}
		return singleHopList.At(s.Instance, s.Keys[:]...)
	})
}

// sessionName names the session of an entry in either list. VRFs may use the same addresses.
func sessionName(entry *yangtree.Node, vrf string) string {
	addr := func(leaf string) netip.Addr { return translate.Address(entry.Child(leaf).Value()).WithZone("") }
	if iface := entry.Child("interface"); iface != nil {
		return fmt.Sprintf("%v on %s", addr("dest-addr"), iface.Value())
	}
	name := fmt.Sprintf("%v from %v", addr("dest-addr"), addr("source-addr"))
	if vrf != "" {
		name += " in " + vrf
	}
	return name
}

// onChangedInterfaces returns the sessions that are as they were, on interfaces
// that are not. They may take their authentication from there.
func onChangedInterfaces(t *translate.Run) (all []translate.Change) {
	for _, in := range t.Instances {
		old, interfaces := interfaceList.In(in.Before), interfaceList.In(in.After)
		if yangtree.Equal(old, interfaces) || in.ChangesVRF() {
			continue
		}
		for entry := range singleHopList.In(in.After).Entries() {
			keys := singleHopList.KeysOf(entry)
			if !yangtree.Equal(old.Entry(keys[0]), interfaces.Entry(keys[0])) && yangtree.Equal(singleHopList.In(in.Before).Entry(keys...), entry) {
				all = append(all, in.OfEntry(singleHopList, entry, entry))
			}
		}
	}
	return all
}

func singleHop(instance string, at yangtree.Path, node, iface *yangtree.Node) (*Spec, error) {
	m := new(singleHopEntry)
	err := yangtree.Decode(node, m)
	if err != nil {
		return nil, err
	}
	// The TTLs are from RFC 5881 §5.
	s := &Spec{Interface: m.GetInterface(), TxTTL: 255, RxTTL: 255, Keys: [2]string{m.GetInterface(), m.GetDestAddr()}}
	if s.Params, err = translate.Params(instance, at, node, m); err == nil && !s.Auth.On {
		s.Auth, err = translate.Auth(interfaceList.At(instance, s.Interface), iface)
	}
	return s, errors.Join(err, endpoints(at, s, m.GetSourceAddr(), m.GetDestAddr()))
}

func multihop(instance string, at yangtree.Path, node *yangtree.Node, m *multihopEntry) (s *Spec, err error) {
	s = &Spec{TxTTL: m.GetTxTtl(), RxTTL: m.GetRxTtl(), Keys: [2]string{m.GetSourceAddr(), m.GetDestAddr()}}
	s.Params, err = translate.Params(instance, at, node, m)
	return s, errors.Join(err, endpoints(at, s, m.GetSourceAddr(), m.GetDestAddr()))
}

// endpoints reads and checks a session's two addresses.
func endpoints(at yangtree.Path, s *Spec, source, dest string) error {
	s.Source, s.Dest = translate.Address(source), translate.Address(dest)
	zoned := func(zone string) bool { return zone != "" && zone != s.Interface }
	switch {
	case !s.Dest.IsValid() || source != "" && !s.Source.IsValid() || zoned(s.Source.Zone()) || zoned(s.Dest.Zone()):
		return yangtree.Errorf(at, "an address has a zone that is not the session's interface")
	case s.Source.IsValid() && s.Source.Is4() != s.Dest.Is4():
		return yangtree.Errorf(at, "%v and %v are of different families", s.Source, s.Dest)
	case s.Source == s.Dest:
		return yangtree.Errorf(at, "its source and destination are the same")
	case s.Multihop() && s.Dest.Is6() && (s.Source.IsLinkLocalUnicast() || s.Dest.IsLinkLocalUnicast()):
		return yangtree.Errorf(at, "a link-local address needs an interface: use ip-sh")
	}
	s.Source, s.Dest = s.Source.WithZone(""), s.Dest.WithZone("")
	return errors.Join(translate.Unicast(at, "source-addr", s.Source), translate.Unicast(at, "dest-addr", s.Dest))
}

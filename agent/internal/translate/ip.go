package translate

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type (
	singleHopEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpSh_Sessions_Session
	multihopEntry  = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup
)

// ipPath is the path of an IP session's config entry.
func ipPath(instance string, multihop bool, keys [2]string) yangtree.Path {
	if multihop {
		return multihopList.at(instance, keys[:]...)
	}
	return singleHopList.at(instance, keys[:]...)
}

// ipName names the session of an entry in either list. VRFs may use the same addresses.
func ipName(entry *yangtree.Node, vrf string) string {
	addr := func(leaf string) netip.Addr { return address(entry.Child(leaf).Value()).WithZone("") }
	if iface := entry.Child("interface"); iface != nil {
		return fmt.Sprintf("%v on %s", addr("dest-addr"), iface.Value())
	}
	name := fmt.Sprintf("%v from %v", addr("dest-addr"), addr("source-addr"))
	if vrf != "" {
		name += " in " + vrf
	}
	return name
}

func (t *translation) ip(root *yangtree.Node) {
	at := func(_ string, s *spec.IP) yangtree.Path { return ipPath(s.Instance, s.Multihop(), s.Keys) }
	changes := slices.Concat(t.changes(singleHopList), t.onChangedInterfaces(), t.changes(multihopList))
	fresh := update(t, changes, &t.config.IP, ipName, func(instance string, at yangtree.Path, node *yangtree.Node) (*spec.IP, error) {
		if iface := node.Child("interface"); iface != nil {
			bfd := instances(root).Entry("bfdv1", instance).Child("bfd")
			return singleHop(instance, at, node, interfaceList.in(bfd).Entry(iface.Value()))
		}
		return decoding(multihop)(instance, at, node)
	})
	checkAuths(t, fresh, t.config.IP, at)
}

// onChangedInterfaces returns the sessions that are as they were, on interfaces
// that are not. They may take their authentication from there.
func (t *translation) onChangedInterfaces() (all []change) {
	for _, in := range t.instances {
		old, interfaces := interfaceList.in(in.before), interfaceList.in(in.after)
		if yangtree.Equal(old, interfaces) || vrfOf(in.before) != vrfOf(in.after) {
			continue
		}
		for entry := range singleHopList.in(in.after).Entries() {
			keys := singleHopList.keysOf(entry)
			if !yangtree.Equal(old.Entry(keys[0]), interfaces.Entry(keys[0])) && yangtree.Equal(singleHopList.in(in.before).Entry(keys...), entry) {
				all = append(all, in.ofEntry(singleHopList, entry, entry))
			}
		}
	}
	return all
}

func singleHop(instance string, at yangtree.Path, node, iface *yangtree.Node) (*spec.IP, error) {
	m := new(singleHopEntry)
	err := yangtree.Decode(node, m)
	if err != nil {
		return nil, err
	}
	// The TTLs are from RFC 5881 §5.
	s := &spec.IP{Interface: m.GetInterface(), TxTTL: 255, RxTTL: 255, Keys: [2]string{m.GetInterface(), m.GetDestAddr()}}
	if s.Params, err = params(instance, at, node, m); err == nil && !s.Auth.On {
		s.Auth, err = auth(interfaceList.at(instance, s.Interface), iface)
	}
	return s, errors.Join(err, endpoints(at, s, m.GetSourceAddr(), m.GetDestAddr()))
}

func multihop(instance string, at yangtree.Path, node *yangtree.Node, m *multihopEntry) (s *spec.IP, err error) {
	s = &spec.IP{TxTTL: m.GetTxTtl(), RxTTL: m.GetRxTtl(), Keys: [2]string{m.GetSourceAddr(), m.GetDestAddr()}}
	s.Params, err = params(instance, at, node, m)
	return s, errors.Join(err, endpoints(at, s, m.GetSourceAddr(), m.GetDestAddr()))
}

// endpoints reads and checks a session's two addresses.
func endpoints(at yangtree.Path, s *spec.IP, source, dest string) error {
	s.Source, s.Dest = address(source), address(dest)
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
	return errors.Join(unicast(at, "source-addr", s.Source), unicast(at, "dest-addr", s.Dest))
}

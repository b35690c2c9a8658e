package translate

import (
	"errors"
	"fmt"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

type (
	singleHopEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpSh_Sessions_Session
	multihopEntry  = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup
)

// ipPath is the path of an IP session's config entry.
func ipPath(instance string, multihop bool, keys [2]string) yangtree.Path {
	if multihop {
		return instancePath(instance).Child("ip-mh").Child("session-groups").Child("session-group", "source-addr", keys[0], "dest-addr", keys[1])
	}
	return instancePath(instance).Child("ip-sh").Child("sessions").Child("session", "interface", keys[0], "dest-addr", keys[1])
}

func (t *translation) addIP(s *spec.IP) {
	if s == nil {
		return
	}
	name := fmt.Sprintf("%v on %s", s.Dest, s.Interface)
	if s.Multihop() {
		name = fmt.Sprintf("%v from %v", s.Dest, s.Source)
	}
	add(t, t.config.IP, name, s, &s.Params, func() yangtree.Path { return ipPath(s.Instance, s.Multihop(), s.Keys) })
}

func (t *translation) singleHop(instance string, node *yangtree.Node) {
	for session := range node.Child("sessions").Child("session").Entries() {
		iface := node.Child("interfaces").Entry(session.Child("interface").Value())
		t.addIP(entry(t, source{instance, session, iface}, func(m *singleHopEntry) (*spec.IP, error) {
			// The TTLs are from RFC 5881 §5.
			s := &spec.IP{Interface: m.GetInterface(), TxTTL: 255, RxTTL: 255, Keys: [2]string{m.GetInterface(), m.GetDestAddr()}}
			at := ipPath(instance, false, s.Keys)
			var err error
			if s.Params, err = params(instance, at, session, m); err == nil && !s.Auth.On {
				s.Auth, err = auth(instancePath(instance).Child("ip-sh").Child("interfaces", "interface", s.Interface), iface)
			}
			return s, errors.Join(err, endpoints(at, s, m.GetSourceAddr(), m.GetDestAddr()))
		}))
	}
}

func (t *translation) multihop(instance string, node *yangtree.Node) {
	for group := range node.Child("session-groups").Child("session-group").Entries() {
		t.addIP(entry(t, source{instance: instance, entry: group}, func(m *multihopEntry) (*spec.IP, error) {
			s := &spec.IP{TxTTL: m.GetTxTtl(), RxTTL: m.GetRxTtl(), Keys: [2]string{m.GetSourceAddr(), m.GetDestAddr()}}
			at := ipPath(instance, true, s.Keys)
			var err error
			s.Params, err = params(instance, at, group, m)
			return s, errors.Join(err, endpoints(at, s, m.GetSourceAddr(), m.GetDestAddr()))
		}))
	}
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

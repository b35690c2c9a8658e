package sbfd

import (
	"encoding/binary"
	"net/netip"
	"reflect"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/agent/internal/quota"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type (
	initiatorEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_SbfdSession
	reflectorEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Reflector
)

var initiatorList = &translate.List{Containers: []string{"mpls"}, Name: "sbfd-session", Keys: []string{"name"}}

// Translate implements translate.Kind.
func (Kind) Translate(t *translate.Run) {
	c := translate.Section[Config](t)
	translate.Sessions(t, initiatorList, &c.Initiators, readInitiator)

	var found *Reflector
	for name, instance := range t.AllInstances() {
		node := instance.Child("reflector")
		if node == nil {
			continue
		}
		at := translate.InstancePath(name).Child("reflector")
		t.Own(at, "the agent's reflector")
		r, err := readReflector(at, node)
		t.Fail(err)
		if len(r.Discriminators) > 0 {
			r.VRF = instance.Child("vrf").Value()
			found = r
		}
	}
	if !reflect.DeepEqual(found, c.Reflector) {
		c.Reflector = found
	}
	t.UseLabels(found != nil && len(found.Labels) > 0, "the agent's", func(yield func(string, mpls.Stack) bool) {
		if found != nil {
			yield("reflector", found.Labels)
		}
	})
}

func readInitiator(instance string, at yangtree.Path, node *yangtree.Node, m *initiatorEntry) (*roundtrip.Spec, error) {
	to := translate.Address(m.GetDestination())
	if to.IsValid() && !ipudp.Loopback4.Contains(to) && !ipudp.MappedLoopback6.Contains(to) { // RFC 7881 §5.1
		return nil, yangtree.Errorf(at.Child("destination"), "%v is not in %v or %v, where reflectors expect it", to, ipudp.Loopback4, ipudp.MappedLoopback6)
	}
	s, err := roundtrip.Read(instance, at, node, m, to)
	if err != nil {
		return nil, err
	}
	target := m.GetRemoteDiscriminator()
	if far := s.FEC.Address(); target == 0 && far.Is4() {
		target = binary.BigEndian.Uint32(far.AsSlice())
	}
	if target == 0 {
		return nil, yangtree.Errorf(at, "it has no remote-discriminator, and no FEC with an IPv4 address to take for one: give that of the far end's reflector")
	}
	s.Method = Target(target)
	return s, nil
}

func readReflector(at yangtree.Path, node *yangtree.Node) (*Reflector, error) {
	var m reflectorEntry
	r := new(Reflector)
	if err := yangtree.Decode(node, &m); err != nil {
		return r, err
	}
	r.InUDP = m.GetMplsInUdp()
	r.Reflector = engine.Reflector{AdminDown: m.GetAdminDown(), RequiredMinRx: translate.Microseconds(m.GetRequiredMinRxInterval()), Rate: quota.Rate(m.GetRate())}
	for _, d := range m.Discriminators {
		r.Discriminators = append(r.Discriminators, bfd.Discriminator(d))
	}
	for _, label := range m.Labels {
		r.Labels = append(r.Labels, mpls.Label(label))
	}
	for _, text := range m.AllowFrom {
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return r, yangtree.Errorf(at.Child("allow-from"), "%q is not a prefix", text)
		}
		r.AllowFrom = append(r.AllowFrom, prefix)
	}
	for _, text := range m.SourceAddrs {
		source := translate.Address(text)
		if !rules.Routable(source) {
			return r, yangtree.Errorf(at.Child("source-addrs"), "%v is not a routable unicast address; give one of this router's", source)
		}
		if len(r.Sources) > 0 && r.Sources[0].Is4() == source.Is4() {
			return r, yangtree.Errorf(at.Child("source-addrs"), "%v and %v are both %s; give one of each family at most", r.Sources[0], source, rules.Family(source.Is6()))
		}
		r.Sources = append(r.Sources, source)
	}
	return r, translate.LongEnough(at, "required-min-rx-interval", r.RequiredMinRx)
}

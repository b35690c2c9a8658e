package translate

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type (
	groupEntry      = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_SessionGroups_SessionGroup
	groupSession    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_SessionGroups_SessionGroup_Sessions
	groupRunning    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_SessionGroups_SessionGroup_Sessions_SessionRunning
	groupStatistics = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_SessionGroups_SessionGroup_Sessions_SessionStatistics
)

// ingressName names the session of an ingress-session, or the first of a session-group.
func ingressName(entry *yangtree.Node) string { return entry.Child("mpls-fec").Value() + nameOf(entry) }

// ingresses translates both lists, which share their names.
func (t *translation) ingresses() {
	changes := slices.Concat(t.changes(ingressList), t.changes(groupList))
	fresh := update(t, changes, &t.config.Ingress, inAnyVRF(ingressName), func(instance string, at yangtree.Path, node *yangtree.Node) (*spec.Ingress, error) {
		if node.Child("mpls-fec") != nil {
			return decoding(group)(instance, at, node)
		}
		return decoding(ingress)(instance, at, node)
	})
	checkAuths(t, fresh, t.config.Ingress, func(name string, s *spec.Ingress) yangtree.Path {
		if s.Group {
			return groupList.at(s.Instance, name)
		}
		return ingressList.at(s.Instance, name)
	})
}

// group reads RFC 9314's session-group as an ingress-session with every default, and multipath.
func group(instance string, at yangtree.Path, node *yangtree.Node, m *groupEntry) (s *spec.Ingress, err error) {
	var defaults ingressEntry
	prefix := netip.MustParsePrefix(m.GetMplsFec())
	s = &spec.Ingress{
		Group: true, VerifyInterval: seconds(defaults.GetVerifyInterval()), Multipath: spec.Multipath{Interval: time.Minute},
		LSP: spec.LSP{FEC: lspping.LDP{Prefix: prefix}, Table: m.GetTable(), Source: address(m.GetSourceAddr()), IPv6: prefix.Addr().Is6()},
	}
	if s.Push.TrafficClass = defaults.GetTrafficClass(); s.Source.IsValid() && s.Source.Is6() != s.IPv6 {
		return nil, yangtree.Errorf(at.Child("source-addr"), "%v is not of the FEC's family", s.Source)
	}
	if s.Params, err = params(instance, at, node, m); err != nil {
		return nil, err
	}
	return s, unicast(at, "source-addr", s.Source)
}

// groupKey names a session-group.
type groupKey struct{ instance, fec string }

func groupOf(s *control.Status) groupKey { return groupKey{s.Instance, s.Group} }

func (g groupKey) path() yangtree.Path { return groupList.at(g.instance, g.fec) }

// groups holds each group's sessions by name. Their list has no keys, so it is one value.
type groups map[groupKey]map[string]*control.Sample

func (gs groups) put(s *control.Sample) {
	if gs[groupOf(&s.Status)] == nil {
		gs[groupOf(&s.Status)] = map[string]*control.Sample{}
	}
	gs[groupOf(&s.Status)][s.Name] = s
}

// around returns the entries of the groups that have either state of a session.
func (gs groups) around(before, after *control.Status) map[groupKey]ygot.GoStruct {
	some := map[groupKey]ygot.GoStruct{}
	for _, s := range [...]*control.Status{before, after} {
		if s != nil && s.Group != "" {
			some[groupOf(s)] = gs.entry(groupOf(s), false)
		}
	}
	return some
}

// move follows a session's change.
func (gs groups) move(before, after *control.Status) {
	if before != nil && before.Group != "" {
		if delete(gs[groupOf(before)], before.Name); len(gs[groupOf(before)]) == 0 {
			delete(gs, groupOf(before))
		}
	}
	if after != nil && after.Group != "" {
		gs.put(&control.Sample{Status: *after})
	}
}

// entry returns a group's state, or nil if it has no session.
func (gs groups) entry(key groupKey, counted bool) ygot.GoStruct {
	if gs[key] == nil {
		return nil
	}
	entry := &groupEntry{MplsFec: &key.fec}
	for _, name := range slices.Sorted(maps.Keys(gs[key])) {
		s, counters := &gs[key][name].Status, &gs[key][name].Counters
		if !counted {
			counters = nil
		}
		entry.Sessions = append(entry.Sessions, &groupSession{
			PathType: model.IETFBfdTypes_PathType_path_mpls_lsp, IpEncapsulation: new(true),
			LocalDiscriminator: &s.LocalDiscriminator, RemoteDiscriminator: &s.RemoteDiscriminator,
			RemoteMultiplier: yangleaf.Optional(s.Timers.RemoteMultiplier),
			SourcePort:       &s.SourcePort, DestPort: new(uint16(bfd.PortSingleHop)), MplsDestAddress: new(s.Destination.String()),
			SessionRunning: (*groupRunning)(standardRunning(s)), SessionStatistics: (*groupStatistics)(standardStatistics(s, counters)),
		})
	}
	return entry
}

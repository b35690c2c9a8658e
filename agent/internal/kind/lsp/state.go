package lsp

import (
	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

type (
	groupSession    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_SessionGroups_SessionGroup_Sessions
	groupRunning    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_SessionGroups_SessionGroup_Sessions_SessionRunning
	groupStatistics = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_SessionGroups_SessionGroup_Sessions_SessionStatistics
)

// Views implements translate.Kind. Only the ingresses of a session-group have keys.
func (Kind) Views() map[bus.Kind]translate.View {
	return map[bus.Kind]translate.View{
		bus.LSPIngress: {Summary: "mpls", List: groupList, Group: showGroup},
		bus.LSPEgress:  {Summary: "mpls"},
	}
}

func showGroup(sessions []*status.Sample, counted bool) ygot.GoStruct {
	entry := &groupEntry{MplsFec: &sessions[0].Keys[0]}
	for _, sample := range sessions {
		s, counters := &sample.Status, &sample.Counters
		if !counted {
			counters = nil
		}
		entry.Sessions = append(entry.Sessions, &groupSession{
			PathType: model.IETFBfdTypes_PathType_path_mpls_lsp, IpEncapsulation: new(true),
			LocalDiscriminator: &s.LocalDiscriminator, RemoteDiscriminator: &s.RemoteDiscriminator,
			RemoteMultiplier: yangleaf.Optional(s.Timers.RemoteMultiplier),
			SourcePort:       &s.SourcePort, DestPort: new(uint16(bfd.PortSingleHop)), MplsDestAddress: new(s.Destination.String()),
			SessionRunning:    (*groupRunning)(translate.RunningOf(s)),
			SessionStatistics: (*groupStatistics)(translate.StatisticsOf(s, counters)),
		})
	}
	return entry
}

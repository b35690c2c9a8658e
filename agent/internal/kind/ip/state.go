package ip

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
	multihopState       = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup_Sessions
	singleHopRunning    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpSh_Sessions_Session_SessionRunning
	singleHopStatistics = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpSh_Sessions_Session_SessionStatistics
)

// Views implements translate.Kind.
func (Kind) Views() map[bus.Kind]translate.View {
	return map[bus.Kind]translate.View{
		bus.IPSingleHop: {Summary: "ip-sh", List: singleHopList, Entry: showSingleHop},
		bus.IPMultihop:  {Summary: "ip-mh", List: multihopList, Entry: showMultihop},
	}
}

func showSingleHop(s *status.Status, counters *status.Counters) ygot.GoStruct {
	return &singleHopEntry{
		Interface: &s.Keys[0], DestAddr: &s.Keys[1],
		PathType: model.IETFBfdTypes_PathType_path_ip_sh, IpEncapsulation: new(true),
		LocalDiscriminator: &s.LocalDiscriminator, RemoteDiscriminator: &s.RemoteDiscriminator,
		RemoteMultiplier: yangleaf.Optional(s.Timers.RemoteMultiplier),
		SourcePort:       &s.SourcePort, DestPort: new(uint16(bfd.PortSingleHop)),
		SessionRunning:    (*singleHopRunning)(translate.RunningOf(s)),
		SessionStatistics: (*singleHopStatistics)(translate.StatisticsOf(s, counters)),
	}
}

func showMultihop(s *status.Status, counters *status.Counters) ygot.GoStruct {
	return &multihopEntry{SourceAddr: &s.Keys[0], DestAddr: &s.Keys[1], Sessions: []*multihopState{{
		PathType: model.IETFBfdTypes_PathType_path_ip_mh, IpEncapsulation: new(true),
		LocalDiscriminator: &s.LocalDiscriminator, RemoteDiscriminator: &s.RemoteDiscriminator,
		RemoteMultiplier: yangleaf.Optional(s.Timers.RemoteMultiplier),
		SourcePort:       &s.SourcePort, DestPort: new(uint16(bfd.PortMultihop)),
		SessionRunning: translate.RunningOf(s), SessionStatistics: translate.StatisticsOf(s, counters),
	}}}
}

package translate

import (
	"math"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

type (
	multihopState = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup_Sessions
	running       = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup_Sessions_SessionRunning
	statistics    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup_Sessions_SessionStatistics

	singleHopRunning    = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpSh_Sessions_Session_SessionRunning
	singleHopStatistics = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpSh_Sessions_Session_SessionStatistics
)

const asyncWithoutEcho = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup_Sessions_SessionRunning_DetectionMode_async_without_echo

var standardStates = map[bus.State]model.E_IETFBfdTypes_State{
	bus.AdminDown: model.IETFBfdTypes_State_adminDown,
	bus.Down:      model.IETFBfdTypes_State_down,
	bus.Init:      model.IETFBfdTypes_State_init,
	bus.Up:        model.IETFBfdTypes_State_up,
}

func isIP(s *control.Status) bool { return s.Kind == bus.IPSingleHop || s.Kind == bus.IPMultihop }

// standardEntry returns an IP session's state as RFC 9314 has it. Counters may be nil.
func standardEntry(s *control.Status, counters *control.Counters) ygot.GoStruct {
	state := &multihopState{
		PathType: model.IETFBfdTypes_PathType_path_ip_mh, IpEncapsulation: new(true),
		LocalDiscriminator: &s.LocalDiscriminator, RemoteDiscriminator: &s.RemoteDiscriminator,
		RemoteMultiplier: yangleaf.Optional(s.Timers.RemoteMultiplier),
		SourcePort:       &s.SourcePort, DestPort: new(uint16(bfd.PortMultihop)),
		SessionRunning: standardRunning(s), SessionStatistics: standardStatistics(s, counters),
	}
	if s.Kind == bus.IPMultihop {
		return &multihopEntry{SourceAddr: &s.IPKeys[0], DestAddr: &s.IPKeys[1], Sessions: []*multihopState{state}}
	}
	return &singleHopEntry{
		Interface: &s.IPKeys[0], DestAddr: &s.IPKeys[1],
		PathType: model.IETFBfdTypes_PathType_path_ip_sh, IpEncapsulation: state.IpEncapsulation,
		LocalDiscriminator: state.LocalDiscriminator, RemoteDiscriminator: state.RemoteDiscriminator,
		RemoteMultiplier: state.RemoteMultiplier,
		SourcePort:       state.SourcePort, DestPort: new(uint16(bfd.PortSingleHop)),
		SessionRunning: (*singleHopRunning)(state.SessionRunning), SessionStatistics: (*singleHopStatistics)(state.SessionStatistics),
	}
}

func standardRunning(s *control.Status) *running {
	var remoteAuthentication string
	if s.RemoteAuthentication != bfd.NoAuth {
		remoteAuthentication = s.RemoteAuthentication.String()
	}
	return &running{
		LocalState: standardStates[s.State], RemoteState: standardStates[s.RemoteState],
		LocalDiagnostic:          yangleaf.Enum[model.E_IanaBfdTypes_Diagnostic](s.Diagnostic),
		RemoteDiagnostic:         yangleaf.Enum[model.E_IanaBfdTypes_Diagnostic](s.RemoteDiagnostic),
		RemoteAuthenticated:      new(s.RemoteAuthentication != bfd.NoAuth),
		RemoteAuthenticationType: yangleaf.Enum[model.E_IanaBfdTypes_AuthType](remoteAuthentication),
		DetectionMode:            asyncWithoutEcho,
		NegotiatedTxInterval:     yangleaf.Optional(s.Timers.NegotiatedTx),
		NegotiatedRxInterval:     yangleaf.Optional(s.Timers.NegotiatedRx),
		DetectionTime:            yangleaf.Optional(uint32(min(s.Timers.DetectionTime, math.MaxUint32))),
	}
}

func standardStatistics(s *control.Status, c *control.Counters) *statistics {
	stats := &statistics{
		CreateTime: yangleaf.Time(s.Created), LastUpTime: yangleaf.Time(s.LastUp), LastDownTime: yangleaf.Time(s.LastDown),
		DownCount: &s.DownCount, AdminDownCount: &s.AdminDownCount,
	}
	if c != nil {
		stats.ReceivePacketCount, stats.ReceiveInvalidPacketCount = new(c.Received+c.Dropped), &c.Dropped
		stats.SendPacketCount, stats.SendFailedPacketCount = &c.Sent, &c.SendFailures
	}
	return stats
}
